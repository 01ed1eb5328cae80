package e2e

import (
	"fmt"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// decidedBy checks the status of resp and the rule that its record names.
func decidedBy(t *testing.T, g *h.Gateway, resp *h.Response, status int, rule string) {
	t.Helper()
	g.RecordOf(resp.Want(t, status)).Want(t, "a2a.policy.rule", rule)
	if status == 403 {
		h.Contains(t, resp.Text("error", "hint"), rule)
	}
}

func TestRulesDecideInOrder(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	tokyo := time.Now().In(time.FixedZone("", 9*60*60))
	window := tokyo.Add(-time.Hour).Format("15:04-") + tokyo.Add(time.Hour).Format("15:04")
	g, _ := serveEcho(t, "listen: {trusted_proxies: 127.0.0.1}"+withJWT(issuer)+fmt.Sprintf(`  default_effect: deny
  policies:
    - {name: staff, priority: 50, effect: allow, conditions: {team: eng}}
    - {name: tied-later, priority: 50, effect: deny, conditions: {team: eng}}
    - {name: admin, priority: 1, effect: allow, conditions: {user: admin@example.com}}
    - {name: bad-network, priority: 10, effect: deny, conditions: {source_ip: {cidr: 203.0.113.0/24}}}
    - {name: old-client, priority: 10, effect: deny, conditions: {header: {User-Agent: "Old/1.?*"}}}
    - {name: contractors, priority: 10, effect: deny, conditions: {claim: {org.kind: contractor}, header_missing: X-Ticket}}
    - {name: outsiders, priority: 10, effect: deny, conditions: {header: {X-Staff-Only: "*"}, team_not: eng}}
    - {name: shift, priority: 60, effect: allow, conditions: {user: worker, time: {within: %q, timezone: Asia/Tokyo}}}
    - {name: off-shift, priority: 60, effect: allow, conditions: {user: owl, time: {outside: %[1]q, timezone: Asia/Tokyo}}}
`, window))
	staff, bad := issuer.As("alice", h.Claims{"teams": "eng"}), from("::ffff:203.0.113.5")
	contractor := issuer.As("bob", h.Claims{"teams": "eng", "org": h.Claims{"kind": "contractor"}})
	for _, c := range []struct {
		headers []string
		status  int
		rule    string
	}{
		{[]string{staff}, 200, "staff"},
		{[]string{staff, bad}, 403, "bad-network"},
		{[]string{issuer.As("u1", h.Claims{"email": "admin@example.com", "email_verified": true}), bad}, 200, "admin"},
		{[]string{issuer.As("u2", h.Claims{"email": "admin@example.com"}), bad}, 403, "bad-network"},
		{[]string{staff, `User-Agent: Old/1.0 (a\b/c)`}, 403, "old-client"},
		{[]string{contractor}, 403, "contractors"},
		{[]string{contractor, "X-Ticket: 7"}, 200, "staff"},
		{[]string{contractor, "X-Ticket: 7", "Connection: X-Ticket"}, 403, "contractors"},
		{[]string{issuer.As("worker")}, 200, "shift"},
		{[]string{issuer.As("worker"), "X-Staff-Only: 1"}, 403, "outsiders"},
		{[]string{staff, "X-Staff-Only: 1"}, 200, "staff"},
		{[]string{issuer.As("owl")}, 403, ""},
	} {
		decidedBy(t, g, g.Post(echo, h.Send("hi"), c.headers...), c.status, c.rule)
	}
}

func TestMethodRulesHoldOnEveryBinding(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+`  policies:
    - {name: no-push, effect: deny, conditions: {method: tasks/pushNotification/set}}
    - {name: no-cancel, effect: deny, conditions: {method: [CancelTask, x/purge]}}
`, "extra_methods: x/purge")
	const hook = `{"url":"https://hooks.example/x"}`
	sendWith := func(key string) string {
		return `{"message":{"messageId":"m"},"configuration":{"` + key + `":` + hook + `}}`
	}
	for _, c := range [][3]string{
		{"", h.RPC("tasks/cancel", `{"id":"t"}`), "no-cancel"},
		{"", h.RPC("CancelTask", `{"id":"t"}`), "no-cancel"},
		{"", h.RPC("x/purge", `{}`), "no-cancel"},
		{"tasks/t:cancel", "", "no-cancel"},
		{"acme/tasks/t:cancel", "", "no-cancel"},
		{"v1/tasks/t:cancel", "", "no-cancel"},
		{"", h.RPC("tasks/pushNotificationConfig/set", `{"taskId":"t","pushNotificationConfig":`+hook+`}`), "no-push"},
		{"tasks/t/pushNotificationConfigs", hook, "no-push"},
		{"", h.RPC("message/send", sendWith("pushNotificationConfig")), "no-push"},
		{"", h.RPC("SendStreamingMessage", sendWith("task_push_notification_config")), "no-push"},
		{"v1/message:send", sendWith("pushNotification"), "no-push"},
	} {
		decidedBy(t, g, g.Post(echo+c[0], c[1]), 403, c[2])
	}
	agent.WantCalls(t, 0)
	g.Post(echo, h.Send("hi")).Want(t, 200)
}

func TestAnUnverifiedNameOnlyCountsAgainstItsBearer(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+"  - {name: team, url: '"+agent.URL+"', visibility: team, team_id: eng}"+`
security:
  default_effect: deny
  policies:
    - {name: banned, effect: deny, conditions: {user: mallory}}
    - {name: admin, effect: allow, conditions: {user: admin}}
    - {name: staff, effect: allow, conditions: {team: eng}}
    - {name: spelled-out, effect: allow, conditions: {user: "unverified:tester"}}
`)
	claiming := func(name string) string {
		return h.Bearer(h.SignToken(nil, "", h.Claims{"sub": name, "teams": "eng", "permissions": "agents.admin"}))
	}
	decidedBy(t, g, g.Post(echo, h.Send("hi"), claiming("mallory")), 403, "banned")
	decidedBy(t, g, g.Post(echo, h.Send("hi"), claiming("admin")), 403, "")
	decidedBy(t, g, g.Post(echo, h.Send("hi"), claiming("tester")), 200, "spelled-out")
	g.Post("/agents/team/", h.Send("hi"), claiming("tester")).Want(t, 403, "forbidden")
}

func TestVisibilityAndPermissions(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, fmt.Sprintf(`agents:
  - {name: public, url: '%s'}
  - {name: team, url: '%[1]s', visibility: team, team_id: eng}
  - {name: private, url: '%[1]s', visibility: private, owner_email: olga@example.com}
security:
  auth: {mode: jwt, schemes: %s}
  rate_limit: {enabled: false}
  rbac: {roles: {caller: agents.invoke}, default_permissions: agents.read}
  policies: [{name: everyone, effect: allow}]
`, agent.URL, issuer.Scheme("trust_email: true")))
	for i, c := range []struct {
		claims                h.Claims
		public, team, private int
	}{
		{h.Claims{"teams": "eng"}, 403, 403, 403},
		{h.Claims{"roles": "caller"}, 200, 403, 403},
		{h.Claims{"roles": "developer", "teams": "eng"}, 200, 200, 403},
		{h.Claims{"roles": "developer", "email": "olga@example.com"}, 200, 403, 200},
		{h.Claims{"roles": "admin"}, 200, 200, 200},
		{h.Claims{"roles": "viewer", "scope": "openid agents.invoke"}, 200, 403, 403},
		{h.Claims{"roles": "admin", "scope": "agents.invoke", "permissions": []string{}}, 403, 403, 403},
	} {
		for name, want := range map[string]int{"public": c.public, "team": c.team, "private": c.private} {
			h.Equal(t, fmt.Sprint(name, " for caller ", i), g.Post("/agents/"+name, h.Send("hi"), issuer.As("u", c.claims)).Status, want)
		}
	}

	resp := g.Post("/agents/team/", h.Send("hi"), issuer.As("u", h.Claims{"roles": "caller", "teams": "hr", "email": "u@example.com"}))
	h.Equal(t, "message", resp.Text("error", "message"), "Access denied: You do not have permission to access this resource")
	g.RecordOf(resp).Want(t, "resource_type", "a2a_agent", "resource_id", "team", "decision", "DENY", "reason", "team visibility mismatch",
		"user_email", "u@example.com", "a2a.auth.roles", `["caller"]`, "a2a.auth.permissions", `["agents.invoke"]`)
	resp = g.Post("/agents/public/", h.Send("hi"), issuer.As("u"))
	h.Equal(t, "message", resp.Text("error", "message"), "Insufficient permissions for this operation")
}
