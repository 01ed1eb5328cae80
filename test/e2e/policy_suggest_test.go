package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestSuggestedRulesAdmitTheTrafficAndNoMore(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	config := agentBlock(agent) + "  - {name: other, url: '" + agent.URL + "'}" + withJWT(issuer) + "  policies: [{name: leaver, effect: deny, conditions: {user: mallory}}]\n"
	g := h.Serve(t, config)
	const card, odd = echo + ".well-known/agent-card.json", `a: "b" #c, [d] ${HOME}`
	in := func(subject string, teams ...string) string { return issuer.As(subject, h.Claims{"teams": teams}) }
	push := h.RPC("message/send", strings.TrimSuffix(h.Message("hi"), "}")+`,"configuration":{"pushNotificationConfig":{"url":"`+agent.URL+`"}}}`)
	traffic := func(g *h.Gateway) {
		for _, caller := range []string{in("ann", "staff", "finance"), in("bob", "staff", "finance"), in(odd), in("null", "*")} {
			g.Post(echo, h.Send("hi"), caller).Want(t, 200)
		}
		g.Post("/agents/other/", h.Send("hi"), in("cy", "staff")).Want(t, 200)
		g.Get(card).Want(t, 200)
		h.Lacks(t, g.Post(echo, push, in("ann", "staff", "finance")).Body, "policy_violation")
		g.Post(echo, h.Send("hi"), in("mallory", "guests")).Want(t, 403)
	}
	traffic(g)
	g.Records(8)
	h.WriteFile(t, g.Dir, "audit.log", g.Stdout.String()+`{"msg":"call_open","attributes":{"a2a.status":"allow"}}`)

	suggested := h.Run(t, g.Dir, "policy", "suggest", "audit.log", "-o", "policy").Want(t, 0, "name: finance-to-echo", "team: [finance]", "user: [cy]", "method: [agent/card]")
	h.Lacks(t, suggested.Stdout, "staff", "mallory", "guests", "*")
	h.Equal(t, "the file", readFile(t, g.Dir, "policy/suggested.yaml"), suggested.Stdout)
	h.Run(t, g.Dir, "policy", "suggest", "audit.log", "-o", "policy").Want(t, 2, "exists already")
	h.Run(t, t.TempDir(), "policy", "suggest", "-").Want(t, 2, "no allowed call")

	h.WriteFile(t, g.Dir, "sentinel.yaml", config+"  default_effect: deny\n  policy_dir: policy\n")
	h.Run(t, g.Dir, "policy", "lint", "policy").Want(t, 0)
	h.Run(t, g.Dir, "policy", "lint").Want(t, 0)
	h.Run(t, g.Dir, "policy", "test", "policy", "--strict").Want(t, 0)
	h.Run(t, g.Dir, "policy", "test").Want(t, 0)
	h.Run(t, g.Dir, "policy", "diff", "audit.log").Want(t, 0, "8 records: 0 newly denied, 0 newly allowed, 0 unknown")

	g.Stop()
	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	traffic(g)
	g.Post(echo, h.Send("hi"), in("new", "finance")).Want(t, 200)
	g.Post(echo, h.Send("hi"), in("cy", "staff")).Want(t, 403)
	g.Post("/agents/other/", h.Send("hi"), in("ann", "staff", "finance")).Want(t, 403)
	g.Post(echo, h.RPC("tasks/cancel", `{"id":"1"}`), in("bob", "finance")).Want(t, 403)

	h.WriteFile(t, g.Dir, "shut/rules.yaml", "policies: [{name: shut, effect: deny}]")
	h.Run(t, g.Dir, "policy", "diff", "shut", "audit.log").Want(t, 1, "by agent and method:\n        5  \"echo\" \"message/send\"", `1  "other" "message/send"`)
}

func TestSuggestedRulesStandBesideThePresentOnes(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	config := agentBlock(h.NewAgent(t)) + withJWT(issuer) + `  policies:
    - {name: finance, effect: allow, conditions: {team: finance}}
    - {name: office, effect: allow, conditions: {user: cy, source_ip: {cidr: 127.0.0.0/8}}}
`
	g := h.Serve(t, config)
	seller, lookUp := issuer.As("bob", h.Claims{"teams": []string{"Ventes Été"}}), h.RPC("tasks/get", `{"id":"none"}`)
	g.Post(echo, h.Send("hi"), issuer.As("ann", h.Claims{"teams": []string{"finance"}})).Want(t, 200)
	g.Post(echo, h.Send("hi"), issuer.As("cy", nil)).Want(t, 200)
	h.Contains(t, g.Post(echo, lookUp, seller).Body, "Task not found")
	g.Records(3)
	h.WriteFile(t, g.Dir, "audit.log", g.Stdout.String())

	suggested := h.Run(t, g.Dir, "policy", "suggest", "audit.log", "-o", "policy").Want(t, 0,
		"ventes-été-to-echo", "1 call by 1 caller. This rule widens that to the whole team.", "method: [tasks/get]", "user: [cy]", "keep those rules")
	h.Lacks(t, suggested.Stdout+suggested.Stderr, "finance", "warning")

	g.Stop()
	h.WriteFile(t, g.Dir, "sentinel.yaml", config+"  default_effect: deny\n  policy_dir: policy\n")
	h.Run(t, g.Dir, "policy", "suggest", "audit.log").Want(t, 0, "No rule is needed", "policies: []")
	h.Contains(t, h.ServeIn(t, g.Dir, nil, "--port", "0").Post(echo, lookUp, seller).Body, "Task not found")
}
