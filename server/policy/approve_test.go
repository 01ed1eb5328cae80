package policy

import (
	"reflect"
	"testing"

	"github.com/sentinel/sentinel/server/auth"
)

func TestApproveRulesOnlyAddGates(t *testing.T) {
	engine := engineFor(t, `
- {name: early-allow, priority: -1, effect: allow, conditions: {user: alice}}
- {name: no-mallory, effect: deny, conditions: {user: mallory}}
- {name: to-echo, effect: approve, approvers: {team: leads}, conditions: {agent: echo, team_not: exempt}}
- {name: by-alice, effect: approve, approvers: {user: [bob, carol]}, conditions: {user: alice}}
- {name: named, effect: approve, approvers: {team: ops}, conditions: {method: [CancelTask, CreateTaskPushNotificationConfig, agent/card, agents/list]}}
- {name: trial, effect: approve, mode: shadow, approvers: {team: ops}, conditions: {agent: other}}
- {name: trial-deny, effect: deny, mode: shadow, conditions: {user: dave}}
`)
	toEcho, byAlice, named := Gate{Rule: "to-echo", Teams: []string{"leads"}}, Gate{Rule: "by-alice", Users: []string{"bob", "carol"}}, Gate{Rule: "named", Teams: []string{"ops"}}
	for name, c := range map[string]struct {
		change func(*Input)
		denied bool
		gates  []Gate
		shadow string
	}{
		"an earlier allow lifts no gate": {change: func(*Input) {}, gates: []Gate{toEcho, byAlice}},
		"a stream":                       {change: func(in *Input) { in.Request.Method = "message/stream" }, gates: []Gate{toEcho, byAlice}},
		"an exempt team":                 {change: func(in *Input) { in.Caller.Teams = []string{"exempt"} }, gates: []Gate{byAlice}},
		"an unverified name":             {change: func(in *Input) { in.Caller = &auth.Caller{Subject: "unverified:alice"} }, gates: []Gate{toEcho, byAlice}},
		"a denied call":                  {change: func(in *Input) { in.Caller.Subject = "mallory" }, denied: true},
		"a read":                         {change: func(in *Input) { in.Request.Method = "tasks/get" }},
		"a method that is named":         {change: func(in *Input) { in.Request.Method = "tasks/cancel" }, gates: []Gate{named}},
		"a send with a push config":      {change: func(in *Input) { in.Request.CreatesPush = true }, gates: []Gate{toEcho, byAlice, named}},
		"a card fetch":                   {change: func(in *Input) { in.Request.Method, in.Request.Protocol = "agent/card", "agent-card" }},
		"the registry":                   {change: func(in *Input) { in.Request.Method, in.Request.Protocol = ListAgents, "registry" }},
		"a shadow rule":                  {change: func(in *Input) { in.Caller.Subject, in.Agent.Name = "erin", "other" }, shadow: "trial approve"},
		"a shadow deny comes first":      {change: func(in *Input) { in.Caller.Subject, in.Agent.Name = "dave", "other" }, shadow: "trial-deny deny"},
	} {
		in := call()
		c.change(in)
		got, shadow := decide(t, engine, in), ""
		if got.ShadowRule != "" {
			shadow = got.ShadowRule + " " + got.ShadowEffect
		}
		if got.Allow == c.denied || !reflect.DeepEqual(got.Gates, c.gates) || shadow != c.shadow {
			t.Errorf("%s: %+v", name, got)
		}
	}
}
