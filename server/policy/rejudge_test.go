package policy_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/diff"
)

// Whatever diff says of a record, without its headers and claims, the engine says of the whole call.
func TestPropertyDiffAgreesWithTheEngine(t *testing.T) {
	agents := []config.Agent{{Name: "echo", Visibility: "public"}, {Name: "billing", Visibility: "team", TeamID: "hr", OwnerEmail: "KIM@x.io"}}
	policy.CheckSeeded(t, 15, func(t *rapid.T) {
		rules, text, src := policy.DrawPolicy(t)
		engine, err := policy.New(t.Context(), src)
		if err != nil {
			t.Fatal(err)
		}
		d, err := diff.New(engine, agents)
		if err != nil {
			t.Fatal(err)
		}
		readsLostFacts := strings.Contains(text, `"header`) || strings.Contains(text, `"claim"`)
		in := policy.Call()
		for range 25 {
			policy.ChangeCall(t, in)
			in.Agent, _ = policy.FindAgent(agents, in.Agent.Name)
			if policy.RefusedForItsClaims(t, engine, rules, in) {
				continue
			}
			line, _ := json.Marshal(map[string]any{"msg": "audit", "attributes": map[string]any{
				"a2a.status": "allow", "a2a.start_time": in.Request.Time, "a2a.target_agent": in.Agent.Name,
				"a2a.operation": in.Request.Method, "a2a.creates_push": in.Request.CreatesPush, "client.address": in.Request.SourceIP,
				"a2a.auth.subject": in.Caller.Subject, "a2a.auth.teams": in.Caller.Teams,
				"user_email": in.Caller.Email, "a2a.auth.email_verified": in.Caller.EmailVerified,
			}})
			before := d.Report()
			if err := d.Read(t.Context(), bytes.NewReader(line)); err != nil {
				t.Fatal(err)
			}
			after := d.Report()
			want, err := engine.Decide(t.Context(), in)
			denied, unknown := after.NewlyDenied > before.NewlyDenied, after.Unknown > before.Unknown
			if err != nil || unknown && !readsLostFacts || !unknown && denied == want.Allow {
				t.Fatalf("denied %v, unknown %v, want %+v (%v)\n%s\n%s", denied, unknown, want, err, line, text)
			}
		}
	})
}
