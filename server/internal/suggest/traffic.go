// Package suggest writes allow rules under which default deny admits recorded traffic.
//
// A rule names only agents and methods that its callers used. Text from a log reaches the
// rules only as a value that reads back as it was written, and never as a comment. The real
// engine judges the result, and every call that it would not admit is reported.
package suggest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/auditlog"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/trial"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxKinds bounds the callers, and the combinations of a caller, a route and a method.
const maxKinds = 500_000

// caller is all that a rule can tell callers apart by. The zero value is anyone who is not verified.
type caller struct {
	subject, email string
	teams          string // sorted, each followed by a zero byte
}

func (c caller) teamList() []string {
	return strings.FieldsFunc(c.teams, func(r rune) bool { return r == 0 })
}

// route is an agent, and the agent through which it is called or "".
type route struct{ agent, via string }

type call struct {
	caller
	route
	method string
}

// seen is how often a kind of call came, and the first of them.
type seen struct {
	count   int
	example trial.Request
	// mixedChains is set if some came through other agents than the example did.
	mixedChains bool
}

// Traffic sums up audit logs. It is not safe for concurrent use.
type Traffic struct {
	allowed map[call]*seen
	refused map[call]bool // by a rule or the default effect
	callers map[caller]bool

	calls, incomplete int
}

// NewTraffic returns no traffic.
func NewTraffic() *Traffic {
	return &Traffic{allowed: map[call]*seen{}, refused: map[call]bool{}, callers: map[caller]bool{}}
}

// Read adds a log, which may be gzipped.
func (t *Traffic) Read(ctx context.Context, log io.Reader) error {
	return auditlog.EachLine(log, func(line []byte) error {
		if r, isRecord := auditlog.Parse(line); isRecord {
			t.add(r)
		}
		if len(t.allowed)+len(t.refused)+len(t.callers) > maxKinds {
			return fmt.Errorf("the logs have more than %d different callers and kinds of call; take a shorter period, or one agent at a time", maxKinds)
		}
		return ctx.Err()
	})
}

func (t *Traffic) add(r *auditlog.Record) {
	allowed, open := r.Outcome()
	if r.RefusedAfterRules() { // its caller should go on getting that answer, and not a denial
		allowed, open = true, true
	}
	if !open || r.Agent == "" {
		return
	}
	r.Body = "" // no rule here reads it
	in, _, complete := r.Input(policy.Agent{})
	if !complete {
		if allowed {
			t.incomplete++
		}
		return
	}
	kind := call{callerOf(in.Caller), route{agent: r.Agent}, in.Request.Method}
	if len(r.Chain) > 0 {
		kind.via = r.Chain[len(r.Chain)-1]
	}
	t.callers[kind.caller] = true
	switch {
	case allowed:
		t.calls++
		t.allow(kind, in)
		for _, other := range alsoJudgedAs(r) {
			kind.method = string(other)
			t.allow(kind, in)
		}
	case r.BlockReason == refusal.PolicyViolation && r.DecidedBy != policy.ByRego:
		t.refused[kind] = true
	}
}

// alsoJudgedAs lists the other methods that must be allowed for a call to be made.
func alsoJudgedAs(r *auditlog.Record) (others []a2a.Operation) {
	if r.CreatesPush {
		others = append(others, a2a.CreatePush)
	}
	if r.Operation == a2a.GetPush && strings.HasSuffix(r.Path, "/pushNotificationConfigs/") {
		others = append(others, a2a.ListPush)
	}
	if r.Capability != "" { // a calling agent is offered only the capabilities of agents whose card it may fetch
		others = append(others, a2a.FetchCard)
	}
	return others
}

func callerOf(from *auth.Caller) (c caller) {
	if !from.Verified {
		return c
	}
	if c.subject = from.Subject; from.EmailVerified {
		c.email = from.Email
	}
	for _, team := range sortedSet(from.Teams) {
		if !strings.Contains(team, "\x00") {
			c.teams += team + "\x00"
		}
	}
	return c
}

func (t *Traffic) allow(kind call, in *policy.Input) {
	if t.allowed[kind] == nil {
		t.allowed[kind] = &seen{example: exampleOf(kind, in)}
	}
	s := t.allowed[kind]
	s.count++
	s.mixedChains = s.mixedChains || !slices.Equal(s.example.Via, in.Caller.Chain)
}

// exampleOf keeps the time and the address, on which the operator's other rules may turn.
func exampleOf(kind call, in *policy.Input) trial.Request {
	example := trial.Request{User: in.Caller.Subject, Agent: kind.agent, Method: kind.method, Time: in.Request.Time.UTC().Format("2006-01-02T15:04:05Z")}
	if in.Request.SourceIP.IsValid() {
		example.IP = in.Request.SourceIP.String()
	}
	if from := in.Caller; from.Verified {
		example.Email, example.Teams, example.Via = kind.email, kind.teamList(), from.Chain
		example.Roles, example.Scopes, example.Permissions = from.Roles, from.Scopes, from.Permissions
	}
	return example
}

// kinds lists the allowed calls in a fixed order.
func (t *Traffic) kinds() []call {
	return slices.SortedFunc(maps.Keys(t.allowed), func(a, b call) int {
		return cmp.Or(cmp.Compare(a.agent, b.agent), cmp.Compare(a.via, b.via),
			cmp.Compare(a.subject, b.subject), cmp.Compare(a.email, b.email), cmp.Compare(a.teams, b.teams), cmp.Compare(a.method, b.method))
	})
}

func sortedSet(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }
