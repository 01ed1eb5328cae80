package suggest

import (
	"encoding/json"
	"strings"
	"testing"
)

type attributes = map[string]any

func line(subject string, more attributes, teams ...string) string {
	fields := attributes{
		"a2a.method": "POST", "a2a.protocol": "json-rpc", "a2a.target_agent": "billing", "a2a.operation": "message/send",
		"a2a.status": "allow", "a2a.auth.subject": subject, "a2a.auth.teams": teams,
	}
	for key, value := range more {
		fields[key] = value
	}
	text, _ := json.Marshal(attributes{"msg": "audit", "timestamp": "2026-03-02T09:30:00Z", "attributes": fields})
	return string(text) + "\n"
}

func TestWhomTheRulesName(t *testing.T) {
	refused := attributes{"a2a.status": "block", "a2a.block_reason": "policy_violation", "a2a.policy.decided_by": "default"}
	blocked := attributes{"a2a.status": "block", "a2a.block_reason": "blocked", "a2a.policy.decided_by": "block"}
	for name, c := range map[string]struct {
		log          string
		wants, lacks []string
	}{
		"a team with a refused member": {line("ann", nil, "eng") + line("bob", refused, "eng"), []string{"user: [ann]"}, []string{"team:", "bob"}},
		"a blocked caller":             {line("ann", nil) + line("bob", blocked), nil, []string{"bob"}},
		"a capability":                 {line("ann", attributes{"a2a.capability": "billing_pay"}), []string{"method: [agent/card, message/send]"}, nil},
		"an email":                     {line("7", attributes{"user_email": "a@b.c", "a2a.auth.email_verified": true}), []string{"user: [a@b.c]"}, nil},
		"an unverified email":          {line("7", attributes{"user_email": "a@b.c"}), []string{`user: ["7"]`}, []string{"a@b.c"}},
		"an unverified name":           {line("unverified:ann", nil, "eng"), []string{"anyone-to-billing", "not verified"}, []string{"user:", "team:"}},
		"a delegated call": {
			line("ann", attributes{"a2a.auth.chain": []string{"front", "planner"}}, "eng") + line("bob", nil, "ops"),
			[]string{"team: [eng]\n      via: [planner]\n", "team: [ops]\n      via_not: [planner]\n"}, nil,
		},
		"text that would be syntax":    {line("x\n  - name: evil\x1b[2J\u2028", nil), []string{`"x\n  - name: evil\x1b[2J\u2028"`}, []string{"\x1b", "can name"}},
		"a name that reads as another": {line("ann", nil) + line("corp\uFDD0admin", nil), []string{"no rule can name"}, []string{"corp"}},
		"a name with a wildcard":       {line("*", nil), []string{`user: ["*"]`, "as one exact name"}, nil},
	} {
		traffic := NewTraffic()
		if err := traffic.Read(t.Context(), strings.NewReader(c.log)); err != nil {
			t.Fatal(err)
		}
		result, err := traffic.Suggest(t.Context(), nil, nil)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		said := result.Rules + strings.Join(result.Warnings, "\n")
		for i, text := range append(c.wants, c.lacks...) {
			if strings.Contains(said, text) != (i < len(c.wants)) {
				t.Errorf("%s: wrong about %q:\n%s", name, text, said)
			}
		}
		if !strings.Contains(result.Cases, "expect: allow") {
			t.Errorf("%s: no recorded call passes:\n%s", name, said)
		}
	}
}
