package refusal

import "net/http"

// Reason is the stable name of a refusal: error.reason in a response, and
// a2a.block_reason in a record.
type Reason string

// Every reason; Catalogue describes them.
const (
	InvalidRequest       Reason = "invalid_request"
	UnknownMethod        Reason = "unknown_method"
	HostNotAllowed       Reason = "host_not_allowed"
	NonceRequired        Reason = "nonce_required"
	AuthRequired         Reason = "auth_required"
	AuthInvalid          Reason = "auth_invalid"
	Forbidden            Reason = "forbidden"
	PolicyViolation      Reason = "policy_violation"
	ContentBlocked       Reason = "content_blocked"
	ApprovalPending      Reason = "approval_pending"
	ApprovalDenied       Reason = "approval_denied"
	Blocked              Reason = "blocked"
	QuotaExceeded        Reason = "quota_exceeded"
	DelegationLimit      Reason = "delegation_limit"
	UpstreamAuthFailed   Reason = "upstream_auth_failed"
	PolicyError          Reason = "policy_error"
	NotGranted           Reason = "capability_not_granted"
	ConstraintViolated   Reason = "constraint_violated"
	SSRFBlocked          Reason = "ssrf_blocked"
	TaskNotFound         Reason = "task_not_found"
	NotFound             Reason = "not_found"
	Untranslatable       Reason = "untranslatable"
	InvalidAgentResponse Reason = "invalid_agent_response"
	MethodNotAllowed     Reason = "method_not_allowed"
	RequestTimeout       Reason = "request_timeout"
	Conflict             Reason = "conflict"
	ReplayDetected       Reason = "replay_detected"
	BodyTooLarge         Reason = "body_too_large"
	UnsupportedMedia     Reason = "unsupported_media_type"
	InvalidBody          Reason = "invalid_body"
	RateLimited          Reason = "rate_limit_exceeded"
	StreamLimit          Reason = "stream_limit_exceeded"
	CallerLeft           Reason = "caller_left"
	Internal             Reason = "internal_error"
	UpstreamError        Reason = "upstream_error"
	GlobalLimit          Reason = "global_limit_reached"
	ReplayStoreFull      Reason = "replay_store_full"
	AgentUnavailable     Reason = "agent_unavailable"
	PolicyNotReady       Reason = "policy_not_ready"
	StorageUnavailable   Reason = "storage_unavailable"
	ShuttingDown         Reason = "shutting_down"
	UpstreamTimeout      Reason = "upstream_timeout"
)

// statusCallerLeft is not HTTP's own; the number is nginx's.
const statusCallerLeft = 499

// MissingPermission is the message of a Forbidden that a permission would cure.
const MissingPermission = "Insufficient permissions for this operation"

// Entry describes a reason.
type Entry struct {
	Reason  Reason
	Status  int
	Message string
	Hint    string
	// About is the longer text of the page that docs_url names.
	About string
}

// Catalogue lists every reason, by status.
func Catalogue() []Entry {
	return []Entry{
		{
			InvalidRequest, http.StatusBadRequest, "Invalid request",
			"Send one well-formed A2A call",
			"The gateway forwards a call only if every agent would read it the same way. It rejects batches, repeated or " +
				"look-alike keys, wrong types, ids that disagree and paths that could name another route. The hint names the part to change.",
		},
		{
			UnknownMethod, http.StatusBadRequest, "Unknown method",
			"Use an A2A 0.3 or 1.0 method, or list this one in agents[].extra_methods",
			"Method names are case-sensitive. One that is not part of A2A is forwarded only to an agent that lists it in extra_methods.",
		},
		{
			HostNotAllowed, http.StatusBadRequest, "Host not allowed",
			"Use the gateway's own name, or add this one to listen.allowed_hosts",
			"The Host header names a site that this gateway does not serve.",
		},
		{
			NonceRequired, http.StatusBadRequest, "Nonce required",
			"Send a unique value in the X-Sentinel-Nonce header",
			"With nonce_policy require and nonce_source header, every call must carry a nonce that its caller has not used within the window.",
		},
		{
			AuthRequired, http.StatusUnauthorized, "Authentication required",
			"Set Authorization header: 'Bearer <token>'",
			"The request had no credential, and needs one. The agent's card says which kind; the operator chooses it under security.auth.",
		},
		{
			AuthInvalid, http.StatusUnauthorized, "Invalid credentials",
			"Check token expiry and issuer",
			"The credential was not accepted: an unknown API key, or a token with a wrong signature, issuer or audience, or past its " +
				"expiry. The gateway's log has the exact cause, under the request id, and `sentinel doctor --token` names the check that fails.",
		},
		{
			Forbidden, http.StatusForbidden, "Access denied: You do not have permission to access this resource",
			"Check agent permissions and scope configuration",
			"Calling an agent needs the permission agents.invoke, and reading a protected card needs agents.read. A team agent " +
				"admits verified members of its team, and a private one only its owner. A contextId belongs to the caller that first used it.",
		},
		{
			PolicyViolation, http.StatusForbidden, "Request denied by policy",
			"No policy allows this request, and security.default_effect is deny. Contact admin for access",
			"Rules are tried from the lowest priority up, and the first that matches decides. The hint names that rule.",
		},
		{
			DelegationLimit, http.StatusForbidden, "Delegation limit reached",
			"Stop: this chain of agents may make no such call. security.delegation sets the limits",
			"An agent called onward with its caller token, and the chain is too deep, has made too many calls, or comes back to an agent that is in it.",
		},
		{
			ContentBlocked, http.StatusForbidden, "Content blocked by policy",
			"Take out what the content rule found, and send the call again",
			"A content rule denied the request, which the agent never saw, or withheld the agent's response. The hint names the rule, the detector and the place.",
		},
		{
			ApprovalPending, http.StatusForbidden, "Approval pending",
			"Send the same call again once it has been approved",
			"A rule requires a person to approve the call, and nobody did within security.approvals.wait. The agent has not seen it. " +
				"Until security.approvals.ttl ends, the same call from the same caller waits for the same approval request, or uses its approval.",
		},
		{
			ApprovalDenied, http.StatusForbidden, "Approval denied",
			"Ask the approvers why, and do not send the same call again",
			"An approver has denied the request in error.approval_id. The same call is rejected until security.approvals.ttl ends.",
		},
		{
			Blocked, http.StatusForbidden, "Access blocked",
			"The operator has cut off this user, key or agent. Ask them to lift the block",
			"A block names the caller, its API key, the agent, or an agent that the call came through. It also ends calls that are open. " +
				"The operator finds it with 'sentinel blocks'.",
		},
		{
			PolicyError, http.StatusForbidden, "Request denied by policy",
			"The policy could not be evaluated. Ask the operator to check the gateway's log",
			"The call is denied because the policy failed, ran too long or gave no result. The log has the cause, under the request id.",
		},
		{
			NotGranted, http.StatusForbidden, "Capability not granted",
			"Ask for the capability at /agent/request-capability, and have it approved",
			"A calling agent runs only the capabilities that were approved for it, and that its JWT does not leave out. A grant ends with its agent or skill.",
		},
		{
			ConstraintViolated, http.StatusForbidden, "The arguments break the grant",
			"Keep to the grant's constraints, and send no text or other argument that it does not name",
			"A constrained or declared capability takes only the arguments that it names, each within its constraints. The response lists the violations.",
		},
		{
			SSRFBlocked, http.StatusForbidden, "Push notification URL blocked",
			"URL resolves to private network. Use public URLs or configure security.push.allowed_domains",
			"A URL that a caller supplies must be https and lead to a public address, unless the operator has exempted its host.",
		},
		{
			TaskNotFound, http.StatusNotFound, "Task not found",
			"Use the credential that started the task",
			"The task is unknown, or belongs to another caller. The response is A2A's own TaskNotFound, and is the same in both cases.",
		},
		{
			Untranslatable, http.StatusBadRequest, "Unsupported operation",
			"Leave out what the agent's version of A2A does not have",
			"The agent speaks another dialect, which cannot express a part of the call. The response is A2A's own UnsupportedOperation.",
		},
		{
			InvalidAgentResponse, http.StatusBadGateway, "Invalid agent response",
			"Call the agent in its own dialect, which comes first in its card, or ask the operator, whose log has the cause",
			"The agent's response could not be translated into the caller's dialect. The caller gets A2A's own InvalidAgentResponse.",
		},
		{
			NotFound, http.StatusNotFound, "Not found",
			"Use /agents/{name}/ for JSON-RPC, or an A2A REST path below it",
			"No agent has this name, the path is not an A2A route, or the agent's card does not offer this binding.",
		},
		{
			MethodNotAllowed, http.StatusMethodNotAllowed, "Method not allowed",
			"Use an HTTP method from the Allow header",
			"JSON-RPC is a POST to the agent's address. Each REST route takes only the HTTP methods that A2A gives it.",
		},
		{
			RequestTimeout, http.StatusRequestTimeout, "Request body timed out",
			"Send the body without pausing",
			"The body arrived too slowly, so the gateway stopped waiting for it.",
		},
		{
			Conflict, http.StatusConflict, "Conflict",
			"Read the present state, and change the request as the hint says",
			"The change conflicts with the current state: a slug or an address is taken, the agent is read-only, or the thing has changed since it was shown.",
		},
		{
			ReplayDetected, http.StatusConflict, "Replay attack detected",
			"Include unique nonce and current timestamp in request",
			"This caller has used the nonce within security.replay.window, or X-Sentinel-Timestamp lies outside it. The nonce is " +
				"X-Sentinel-Nonce or, by default, a string JSON-RPC id or else the messageId. With nonce_source content it is the call itself.",
		},
		{
			BodyTooLarge, http.StatusRequestEntityTooLarge, "Request body too large",
			"Send a smaller body, or raise listen.max_body_size",
			"The gateway inspects the whole body before it forwards any of it, so it rejects one that is too large to inspect.",
		},
		{
			UnsupportedMedia, http.StatusUnsupportedMediaType, "Unsupported media type",
			"Send uncompressed UTF-8 with Content-Type: application/json",
			"An agent might decode another type, charset or content coding into a different call than the one that policy evaluated.",
		},
		{
			InvalidBody, http.StatusUnprocessableEntity, "Invalid body",
			"Correct the field that the answer names",
			"A field of a request to the identity service is missing, has the wrong type, or breaks its format.",
		},
		{
			QuotaExceeded, http.StatusTooManyRequests, "Quota exceeded",
			"Wait for the next period, or ask the operator to raise the limit in security.quotas",
			"A quota for the day or the month is used up. The hint names it, and Retry-After says when its next period begins.",
		},
		{
			RateLimited, http.StatusTooManyRequests, "Rate limit exceeded",
			"Wait before retrying. Configure security.rate_limit in sentinel.yaml",
			"A limit on the caller's address, the caller or the agent is used up. The hint names its key, and Retry-After says when it refills.",
		},
		{
			StreamLimit, http.StatusTooManyRequests, "Stream limit exceeded",
			"Max streams per agent reached. Configure agents[].max_streams",
			"The agent has as many open streams as it may. A new one can start as soon as one ends.",
		},
		{
			CallerLeft, statusCallerLeft, "The caller left",
			"Keep the connection open, and read the answer",
			"The caller closed the connection or stopped reading, so the call to the agent was cancelled. Only the audit log and the history show this.",
		},
		{
			Internal, http.StatusInternalServerError, "Internal error",
			"Ask the operator to check the gateway's log",
			"The gateway failed while handling the request. The log has the cause, under the request id.",
		},
		{
			UpstreamAuthFailed, http.StatusBadGateway, "The gateway could not authenticate to the agent",
			"Your credential is not at fault. Ask the operator to check agents[].auth",
			"The gateway could get no token for the agent, or the agent rejected a new one. The gateway's log has the cause.",
		},
		{
			UpstreamError, http.StatusBadGateway, "The agent's answer failed",
			"The agent may have acted on the call. Ask the operator to check the agent and the gateway's log",
			"The agent broke the connection, or responded with something that the gateway cannot pass on.",
		},
		{
			GlobalLimit, http.StatusServiceUnavailable, "Gateway capacity reached",
			"Gateway is at maximum connections. Try again shortly",
			"All callers together have reached listen.global_rate_limit, listen.max_connections or listen.max_buffered, or this caller has used up its share of one.",
		},
		{
			ReplayStoreFull, http.StatusServiceUnavailable, "Replay protection is at capacity",
			"Try again shortly, or shorten security.replay.window",
			"Under nonce_policy require the gateway never forgets a live nonce, so it rejects new ones until old ones expire.",
		},
		{
			AgentUnavailable, http.StatusServiceUnavailable, "Agent unavailable",
			"Try again shortly. The operator finds the cause with `sentinel doctor`, or in the gateway's log",
			"The agent cannot be reached or has no usable card, and did not see the call. The gateway tries it again every few seconds.",
		},
		{
			PolicyNotReady, http.StatusServiceUnavailable, "Policy is not loaded",
			"Try again shortly, or ask the operator to check the gateway's bundles",
			"Nothing is forwarded until every configured bundle has been verified and loaded. The log says which is missing, and why.",
		},
		{
			StorageUnavailable, http.StatusServiceUnavailable, "Storage unavailable",
			"Try again shortly, or ask the operator to check the gateway's database",
			"The gateway could not reach its database or Redis, and rejects the call rather than skip a check.",
		},
		{
			ShuttingDown, http.StatusServiceUnavailable, "Gateway is shutting down",
			"The agent may have acted on the call. Reconnect, then get or subscribe to the task",
			"The call was still open when listen.shutdown_timeout ran out.",
		},
		{
			UpstreamTimeout, http.StatusGatewayTimeout, "The agent did not answer in time",
			"Use a stream for long work, or raise agents[].request_timeout",
			"A call outlasted the agent's request_timeout, or a stream was silent for its stream_idle_timeout.",
		},
	}
}

// Lookup returns the entry of reason, if there is such a reason.
func Lookup(reason Reason) (Entry, bool) {
	for _, entry := range Catalogue() {
		if entry.Reason == reason {
			return entry, true
		}
	}
	return Entry{}, false
}

func lookup(reason Reason) Entry {
	if entry, ok := Lookup(reason); ok {
		return entry
	}
	return lookup(Internal)
}
