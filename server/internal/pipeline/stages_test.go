package pipeline

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

const denyMallory = "security: {policies: [{name: no-mallory, effect: deny, conditions: {user: [mallory]}}]}"

func TestTheAgentGetsOnlyTheCallThatWasAllowed(t *testing.T) {
	r, body := newRig(t, denyMallory), h.Send("hello")
	denied := r.call("mallory", body).want(t, refusal.PolicyViolation)
	h.Equal(t, "calls sent", len(r.sent), 0)
	h.Equal(t, "blocked", denied.Record.Blocked, true)

	allowed := r.call("alice", body).want(t, "")
	h.Equal(t, "body", string(r.sent[0].Call.Body), body)
	h.Equal(t, "subject", r.sent[0].Header.Get("X-Sentinel-Subject"), "alice")
	h.Contains(t, allowed.heard(), `"messageId":"m"`)
}

func TestNoBodyIsReadUntilTheCredentialsHold(t *testing.T) {
	r := newRig(t, "")
	for authErr, reason := range map[error]refusal.Reason{auth.ErrRequired: refusal.AuthRequired, auth.ErrInvalid: refusal.AuthInvalid} {
		f := r.call("", h.Send("hello"))
		f.caller, f.authErr = &auth.Caller{Scheme: auth.SchemeNone}, authErr
		h.Equal(t, "the body was read", f.want(t, reason).bodyWasRead, false)
	}
}

func TestPolicyAndTheRecordSeeTheFrontEndsProtocol(t *testing.T) {
	r := newRig(t, "security: {policy_dir: '"+policyDir(t, `deny contains "no REST" if input.request.protocol == "rest"`)+"'}")
	r.call("alice", h.Send("hello")).want(t, "")
	f := r.call("alice", h.Send("hello"))
	f.Call.Protocol = "rest"
	h.Equal(t, "protocol", f.want(t, refusal.PolicyViolation).Record.Protocol, "rest")
}

func policyDir(t *testing.T, rule string) string {
	dir := t.TempDir()
	h.WriteFile(t, dir, "custom.rego", "package sentinel.custom\n\n"+rule+"\n")
	return dir
}

func TestAnAgentThatOnlyTheBodyNamesIsHeldToTheToken(t *testing.T) {
	r := newRig(t, "")
	for name, reason := range map[string]refusal.Reason{"echo": "", "other": refusal.AuthInvalid, "none": refusal.AuthInvalid} {
		f := r.call("alice", h.Send("hello"))
		f.caller.OnlyFor, f.Call.Agent = "echo", nil
		f.Call.Route = func() (*agents.Agent, error) {
			h.Equal(t, "the body was read first", f.bodyWasRead, true)
			return r.Agents.Named(name), nil
		}
		if f.want(t, reason); reason == "" {
			h.Equal(t, "the record's agent", f.Record.Agent, name)
		}
	}
	h.Equal(t, "calls sent", len(r.sent), 1)
}

func TestARequestThatWasAdmittedEarlierIsCountedOnce(t *testing.T) {
	r := newRig(t, "listen: {global_rate_limit: 1}\nsecurity: {rate_limit: {ip: {per_ip: 1, burst: 1}}}")
	f := r.call("alice", h.Send("hello"))
	h.Must(t, errors.Join(f.LimitAddress(), f.LimitGlobal(false)))
	f.want(t, "")
	late := r.begin()
	for range 2 {
		h.Equal(t, "the next request passes", late.LimitAddress() == nil || late.LimitGlobal(false) == nil, false)
	}
}

func TestWithheldCredentialsReachNoAgent(t *testing.T) {
	r := newRig(t, "security: {auth: {mode: passthrough}}")
	for i, want := range []string{"Bearer secret", ""} {
		f := r.call("alice", h.Send("hello"))
		f.Call.Request.Header.Set("Authorization", "Bearer secret")
		f.Call.WithholdCredentials = want == ""
		f.want(t, "")
		h.Equal(t, "Authorization", r.sent[i].Header.Get("Authorization"), want)
	}
}

func TestANonceIsSpentOnlyIfTheAgentMayHaveSeenTheCall(t *testing.T) {
	r := newRig(t, "security: {replay: {nonce_policy: require}}")
	send := func(reason refusal.Reason, checked bool) *fakeFrontend {
		t.Helper()
		f := r.call("alice", h.Send("hello"))
		f.Call.Request.Header.Set("X-Sentinel-Nonce", "once")
		f.Call.ReplayChecked = checked
		return f.want(t, reason)
	}
	r.agent = func(context.Context) (*upstream.Response, error) {
		return nil, &upstream.UnsentError{Refusal: refusal.New(refusal.AgentUnavailable)}
	}
	h.Equal(t, "an unsent call is blocked", send(refusal.AgentUnavailable, false).Record.Blocked, true)
	r.agent = func(context.Context) (*upstream.Response, error) { return nil, errors.New("reset") }
	h.Equal(t, "a sent call's failure", send(refusal.UpstreamError, false).Record.Failure, string(refusal.UpstreamError))
	send(refusal.ReplayDetected, false)
	send(refusal.UpstreamError, true)
}

func TestAPanicInAStageIsARefusal(t *testing.T) {
	r := newRig(t, "")
	r.agent = func(context.Context) (*upstream.Response, error) { panic("broken") }
	f := r.call("alice", h.RPC("message/stream", h.Message("hello"))).want(t, refusal.Internal)
	h.Contains(t, f.Record.Cause.Error(), "panic: broken")
}

func TestACardIsServedUnderTheFrontEndsAddress(t *testing.T) {
	r := newRig(t, "")
	f := r.call("alice", "")
	f.Call.Request.Method, f.Call.Request.Path = http.MethodGet, a2a.CardPath
	h.Contains(t, f.want(t, "").heard(), "fake://gateway/echo")
	h.Equal(t, "the agent was asked, or a body read", len(r.sent) > 0 || f.bodyWasRead, false)
}

func TestAFrontEndMayRefuseAStreamThatWasNotAskedFor(t *testing.T) {
	r := newRig(t, "")
	r.streams(false, result(task("t1", "")))
	h.Equal(t, "heard", r.call("alice", h.Send("hello")).want(t, refusal.UpstreamError).heard(), "")
}

func TestAnOpenCallIsEndedThroughTheTable(t *testing.T) {
	r, cause := newRig(t, ""), refusal.Hinted(refusal.Forbidden, "No longer")
	r.streams(true, result(task("t1", "")))
	f := r.call("alice", h.RPC("message/stream", h.Message("hello")))
	f.onEvent = func() {
		open := r.Inflight.Calls.All()[0]
		h.Equal(t, "the row", []string{open.Subject, open.Agent, open.Operation}, []string{"alice", "echo", "message/stream"})
		h.Equal(t, "it holds memory", r.Inflight.Memory.Used() > 0, true)
		open.End(cause)
	}
	h.Equal(t, "the cause", f.want(t, refusal.Forbidden).outcomes[0].Err, error(cause))
}
