package auditlog

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Record is what is needed of an audit line.
type Record struct {
	Msg        string `json:"msg"`
	Timestamp  string `json:"timestamp"`
	TraceID    string `json:"trace_id"`
	attributes `json:"attributes"`
}

type attributes struct {
	Status      string         `json:"a2a.status"`
	BlockReason refusal.Reason `json:"a2a.block_reason"`
	DecidedBy   string         `json:"a2a.policy.decided_by"`
	Rule        string         `json:"a2a.policy.rule"`
	ApprovalID  string         `json:"a2a.approval.id"`

	Start       string        `json:"a2a.start_time"`
	Protocol    string        `json:"a2a.protocol"`
	Agent       string        `json:"a2a.target_agent"`
	Operation   a2a.Operation `json:"a2a.operation"`
	CreatesPush bool          `json:"a2a.creates_push"`
	Address     string        `json:"client.address"`
	Body        string        `json:"a2a.request.body"`
	Method      string        `json:"a2a.method"`
	Path        string        `json:"url.path"`
	Capability  string        `json:"a2a.capability"`

	Scheme         auth.Scheme `json:"a2a.auth.scheme"`
	Subject        string      `json:"a2a.auth.subject"`
	Issuer         string      `json:"a2a.auth.issuer"`
	Email          string      `json:"user_email"`
	EmailVerified  bool        `json:"a2a.auth.email_verified"`
	Teams          []string    `json:"a2a.auth.teams"`
	Roles          []string    `json:"a2a.auth.roles"`
	Scopes         []string    `json:"a2a.auth.scopes"`
	OwnPermissions []string    `json:"a2a.auth.own_permissions"`
	Chain          []string    `json:"a2a.auth.chain"`
	FirstAddress   string      `json:"a2a.chain.first_address"`
}

// Parse reads an audit line, after any prefix that a log collector gave it.
func Parse(line []byte) (*Record, bool) {
	start := bytes.IndexByte(line, '{')
	if start < 0 {
		return nil, false
	}
	var r Record
	err := json.Unmarshal(line[start:], &r)
	return &r, err == nil && r.Msg == "audit"
}

// Outcome returns what the policy of the day said. It reports false when no policy could change
// the call's fate: it was refused before policy, by a block, for want of a grant, or for what was another's.
func (r *Record) Outcome() (allowed, open bool) {
	switch {
	case r.Method == "" && r.Protocol == "" && r.Address == "": // no call, but something that the gateway did
		return false, false
	case r.DecidedBy == policy.ByBlock, r.RefusedAfterRules(), !r.isToAgent():
		return false, false
	case r.Status == "allow":
		return true, true
	case r.DecidedBy == policy.ByRBAC, r.BlockReason == refusal.PolicyViolation, r.BlockReason == refusal.PolicyError:
		return false, true
	case r.DecidedBy == "":
		return false, r.BlockReason == refusal.Forbidden
	default: // any other refusal came after the policy had allowed the call
		return r.BlockReason != refusal.AuthRequired, true
	}
}

// RefusedAfterRules reports whether the rules allowed a call to an agent, and a grant or ownership then refused it.
func (r *Record) RefusedAfterRules() bool {
	return (r.DecidedBy == policy.ByOwnership || r.DecidedBy == policy.ByGrant) && r.isToAgent()
}

func (r *Record) isToAgent() bool {
	return slices.Contains([]a2a.Binding{"", a2a.JSONRPC, a2a.REST, a2a.GRPC, a2a.AgentCard}, a2a.Binding(r.Protocol))
}

// Waited says whether the call had to be approved. That is unknown if it was refused for another cause, perhaps before it got that far.
func (r *Record) Waited() policy.Answer {
	switch {
	case r.ApprovalID != "" || r.BlockReason == "approval_pending" || r.BlockReason == "approval_denied":
		return policy.Yes
	case r.Status == "allow":
		return policy.No
	default:
		return policy.Unknown
	}
}

// Gaps says which facts a call had and its record lacks. Every record lacks the headers.
type Gaps struct{ Claims, Text, Options, Params, IDs, Address, Capability bool }

// Fields names the gaps as fields of the input.
func (g Gaps) Fields() []string {
	fields := []string{"request.headers", "request.header_lines", "request.version", "findings"}
	add := func(lacking bool, names ...string) {
		if lacking {
			fields = append(fields, names...)
		}
	}
	add(g.Claims, "caller.claims")
	add(g.Text, "request.text", "request.message")
	add(g.Options, "request.options")
	add(g.Params, "request.params")
	add(g.IDs, "request.tenant", "request.task_id", "request.context_id", "ownership.tasks", "ownership.context")
	add(g.Capability, "capability.name", "capability.grant", "capability.arguments")
	add(g.Address, "request.source_ip", "request.source_bits")
	return fields
}

// Input returns the recorded facts. It reports false if the record does not say what was called, when or by whom.
func (r *Record) Input(agent policy.Agent) (*policy.Input, Gaps, bool) {
	at, err := time.Parse(time.RFC3339, cmp.Or(r.Start, r.Timestamp))
	if err != nil || r.Operation == "" || r.Agent == "" || r.wasCut() {
		return nil, Gaps{}, false
	}
	verified := r.Subject != "" && !strings.HasPrefix(r.Subject, auth.UnverifiedPrefix)
	address, err := netip.ParseAddr(cmp.Or(r.FirstAddress, r.Address))
	in := &policy.Input{
		Agent: agent,
		Caller: &auth.Caller{
			Scheme: r.Scheme, Subject: r.Subject, Verified: verified, Issuer: r.Issuer, Email: r.Email, EmailVerified: r.EmailVerified,
			Teams: r.Teams, Roles: r.Roles, Scopes: r.Scopes, Permissions: r.OwnPermissions, Chain: r.Chain,
		},
		Request: policy.Request{
			Method: string(r.Operation), CreatesPush: r.CreatesPush, Protocol: r.Protocol, SourceIP: address, Time: at,
		},
	}
	send := r.send()
	if send != nil {
		in.Request.SetCall(send, send.Version)
		in.Request.Protocol = r.Protocol
	} else if r.Protocol != string(a2a.REST) && jsontext.Value(r.Body).IsValid() { // one that was cut is not, and REST has more in its path
		in.Request.Params = []byte(r.Body)
	}
	isCall := r.Operation != a2a.FetchCard
	return in, Gaps{
		Claims: verified && r.Scheme != auth.SchemeAPIKey, Text: r.Operation.SendsMessage() && send == nil,
		Options: isCall && send == nil, Params: isCall && in.Request.Params == nil, IDs: isCall, Address: err != nil, Capability: r.Capability != "",
	}, true
}

// wasCut reports whether a list of the caller's was too long for the record.
func (r *Record) wasCut() bool {
	return slices.ContainsFunc([][]string{r.Teams, r.Roles, r.Scopes, r.OwnPermissions}, func(list []string) bool {
		return len(list) > 0 && list[len(list)-1] == safetext.CutMark
	})
}
