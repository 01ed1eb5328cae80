package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	exemptLoopback = "  egress: {allowed_hosts: [127.0.0.1, localhost]}\n"
	denied         = "Access denied: You do not have permission to access this resource"
)

func developer(issuer *h.Issuer, name string, teams ...string) string {
	return issuer.As(name, h.Claims{"roles": []string{"developer"}, "teams": teams, "email": name + "@example.com", "email_verified": true})
}

func register(g *h.Gateway, slug, url, more, caller string) *h.Response {
	return g.Post("/a2a", fmt.Sprintf(`{"name":%q,"endpoint_url":%q%s}`, slug, url, more), caller)
}

func update(g *h.Gateway, id, body, caller string) *h.Response {
	return g.Do(http.MethodPut, "/a2a/"+id, strings.NewReader(body), caller)
}

func remove(g *h.Gateway, id, caller string) *h.Response {
	return g.Do(http.MethodDelete, "/a2a/"+id, nil, caller)
}

func TestListDetailCardAndInvokeAgree(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g := h.Serve(t, withJWT(issuer)+exemptLoopback)
	owner := developer(issuer, "olga", "eng")
	ids := map[string]string{}
	for _, visibility := range []string{"public", "team", "private"} {
		ids[visibility] = register(g, visibility, h.NewAgent(t).URL, `,"team_id":"eng","visibility":"`+visibility+`"`, owner).Want(t, 201).Text("id")
	}
	for caller, sees := range map[string]string{
		owner: "public team private", developer(issuer, "tom", "eng"): "public team", developer(issuer, "oz", "hr"): "public", issuer.As("nat"): "public",
	} {
		list := g.Get("/a2a", caller).Want(t, 200).Body
		for slug, id := range ids {
			status := map[bool]int{true: 200, false: 403}[strings.Contains(sees, slug)]
			h.Equal(t, "listed "+slug, strings.Contains(list, id), status == 200)
			g.Get("/a2a/"+id, caller).Want(t, status)
			g.Get("/agents/"+slug+"/.well-known/agent-card.json", caller).Want(t, status)
			g.Post("/agents/"+slug+"/", h.Send("hi"), caller).Want(t, status)
			g.Post("/a2a/"+id+"/invoke", h.Send("hi"), caller).Want(t, status)
		}
	}
	g.Get("/a2a").Want(t, 401)
	g.Get("/agents/public/.well-known/agent-card.json").Want(t, 401)

	allowed := g.Get("/a2a/team", owner).Want(t, 200)
	h.Equal(t, "health", allowed.Text("health"), "healthy")
	g.RecordOf(allowed).Want(t, "resource_type", "a2a_agent", "resource_id", ids["team"], "decision", "ALLOW", "user_email", "olga@example.com")
	refused := g.Get("/a2a/"+ids["team"], developer(issuer, "oz", "hr"))
	h.Equal(t, "message", refused.Text("error", "message"), denied)
	g.RecordOf(refused).Want(t, "resource_type", "a2a_agent", "decision", "DENY", "reason", "team visibility mismatch")

	first := g.Get("/a2a?limit=2", owner)
	second := g.Get("/a2a?limit=2&cursor="+first.Text("next_cursor"), owner)
	h.Equal(t, "pages", []string{first.Text("agents", 0, "slug"), first.Text("agents", 1, "slug"), second.Text("agents", 0, "slug"), second.Text("next_cursor")},
		[]string{"private", "public", "team", ""})
	g.Get("/a2a?limit=0", owner).Want(t, 400)
}

func TestWhoMayChangeAnAgent(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g, _ := serveEcho(t, withJWT(issuer)+exemptLoopback+"logging: {audit: {sampling_rate: 0}}")
	owner, mate, outsider := developer(issuer, "olga", "eng"), developer(issuer, "tom", "eng"), developer(issuer, "oz", "hr")
	admin := issuer.As("root", h.Claims{"roles": []string{"admin"}})

	refused := register(g, "x", agent.URL, "", issuer.As("rita", h.Claims{"permissions": []string{"agents.read"}})).Want(t, 403)
	h.Equal(t, "message", refused.Text("error", "message"), "Insufficient permissions for this operation")
	register(g, "x", agent.URL, `,"team_id":"hr"`, owner).Want(t, 403)
	made := register(g, "Code Review Agent!", agent.URL, `,"team_id":"eng","owner_email":"oz@example.com"`, owner).Want(t, 201)
	h.Equal(t, "slug and owner", made.Text("slug")+" "+made.Text("owner_email"), "code-review-agent olga@example.com")
	g.RecordOf(made).Want(t, "a2a.operation", "agents/create", "a2a.auth.subject", "olga", "resource_id", made.Text("id"))
	id := made.Text("id")

	update(g, id, `{"name":"n"}`, outsider).Want(t, 403)
	remove(g, id, outsider).Want(t, 403)
	update(g, id, `{"team_id":"hr"}`, owner).Want(t, 403)
	update(g, id, `{"owner_email":"tom@example.com"}`, mate).Want(t, 403)
	update(g, id, made.Body, mate).Want(t, 200)
	h.Equal(t, "what was not given", update(g, id, `{"visibility":"private"}`, mate).Want(t, 200).Text("team_id"), "eng")
	update(g, id, `{"visibility":"team"}`, mate).Want(t, 403)
	g.Post("/a2a/code-review-agent/invoke", h.Send("hi"), mate).Want(t, 403)
	update(g, id, `{"owner_email":"oz@example.com","slug":"moved"}`, admin).Want(t, 200)
	g.Post("/agents/code-review-agent/", h.Send("hi"), admin).Want(t, 404)
	g.Post("/agents/moved/", h.Send("hi"), outsider).Want(t, 200)
	remove(g, "moved", outsider).Want(t, 200)
	remove(g, id, admin).Want(t, 404)

	h.Equal(t, "a configured agent", g.Get("/a2a/echo", owner).Text("read_only"), "true")
	update(g, "echo", `{"name":"n"}`, admin).Want(t, 409, "conflict")
	remove(g, "echo", owner).Want(t, 409, "conflict")
	g.Do(http.MethodPatch, "/a2a/echo", nil, owner).Want(t, 405)
}

func TestEachRegistryWriteNeedsOnlyItsOwnPermission(t *testing.T) {
	t.Parallel()
	issuer, url := h.NewIssuer(t), h.NewAgent(t).URL
	g := h.Serve(t, withJWT(issuer)+exemptLoopback)
	holding := func(name, permission string) string {
		return issuer.As(name, h.Claims{"permissions": []string{permission}, "teams": []string{"eng"}})
	}
	register(g, "x", url, `,"team_id":"eng"`, holding("olga", "agents.create")).Want(t, 201)
	update(g, "x", `{"name":"n"}`, holding("olga", "agents.delete")).Want(t, 403)
	update(g, "x", `{"name":"n"}`, holding("tom", "agents.update")).Want(t, 200)
	remove(g, "x", holding("olga", "agents.update")).Want(t, 403)
	g.Post("/a2a/x/invoke", h.Send("hi"), holding("olga", "agents.read")).Want(t, 403)
	remove(g, "x", holding("olga", "agents.delete")).Want(t, 200)
}

func TestUnverifiedCallersCannotRegister(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, "security:\n  rbac: {default_permissions: [agents.admin]}\n"+exemptLoopback)
	register(g, "x", h.NewAgent(t).URL, "", h.Bearer("anything")).Want(t, 403, "forbidden")
}

func TestDenyRulesHoldAtTheRegistry(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g := h.Serve(t, withJWT(issuer)+exemptLoopback+`  default_effect: deny
  policies:
    - {name: banned, effect: deny, conditions: {user: mallory}}
    - {name: reserved, effect: deny, conditions: {agent: billing, method: [agents/create, agents/update]}}
`)
	owner, url := developer(issuer, "olga"), h.NewAgent(t).URL
	g.Get("/a2a", developer(issuer, "mallory")).Want(t, 403, "policy_violation")
	register(g, "billing", url, "", owner).Want(t, 403, "policy_violation")
	register(g, "other", url, "", owner).Want(t, 201)
	update(g, "other", `{"slug":"billing"}`, owner).Want(t, 403, "policy_violation")
}

func TestWhatTheRegistryDoesNotTake(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g, configured := serveEcho(t, withJWT(issuer)+exemptLoopback)
	owner, other := developer(issuer, "olga"), developer(issuer, "oz")
	for _, more := range []string{
		`,"headers":{"A":"b"}`, `,"ca_file":"/etc/passwd"`, `,"Visibility":"private"`, `,"name":"twice"`, `,"slug":"../x"`, `,"team_id":7`,
		`,"visibility":"secret"`, `,"visibility":""`, `,"visibility":"team"`, `,"description":"` + strings.Repeat("x", 3000) + `"`,
		`,"slug":"123e4567-e89b-12d3-a456-426614174000"`,
	} {
		register(g, "x", agent.URL, more, owner).Want(t, 400, "invalid_request")
	}
	register(g, "two\nlines", agent.URL, "", owner).Want(t, 400)
	register(g, "x", "", "", owner).Want(t, 400)
	register(g, "x", agent.URL+"/${HOME}", "", owner).Want(t, 400)
	g.Post("/a2a", "{}", owner, "Content-Type: text/plain").Want(t, 415)

	register(g, "Echo", agent.URL, "", owner).Want(t, 409, "conflict")
	register(g, "mine", agent.URL, `,"visibility":"private"`, owner).Want(t, 201)
	register(g, "mine", h.NewAgent(t).URL, "", other).Want(t, 409, "conflict")
	register(g, "theirs", h.NewAgent(t).URL, "", other).Want(t, 201)
	for _, taken := range []string{agent.URL, configured.URL, g.URL} {
		for _, url := range []string{taken + "/sub", strings.Replace(taken, "127.0.0.1", "LOCALHOST", 1)} {
			register(g, "alias", url, "", other).Want(t, 409, "conflict")
			update(g, "theirs", `{"endpoint_url":"`+url+`"}`, other).Want(t, 409, "conflict")
		}
	}
	register(g, "second", agent.URL+"/second", "", owner).Want(t, 201)
}

// Through the proxy in front of it, the gateway would call itself from its own address.
func TestNoAgentIsRegisteredAtTheExternalURL(t *testing.T) {
	t.Parallel()
	issuer, front := h.NewIssuer(t), h.NewAgent(t).URL
	g := h.Serve(t, withJWT(issuer)+exemptLoopback+"external_url: "+front)
	owner := developer(issuer, "olga")
	register(g, "mine", h.NewAgent(t).URL, "", owner).Want(t, 201)
	for _, url := range []string{front + "/agents/other", strings.Replace(front, "127.0.0.1", "localhost", 1)} {
		register(g, "alias", url, "", owner).Want(t, 409, "conflict")
		update(g, "mine", `{"endpoint_url":"`+url+`"}`, owner).Want(t, 409, "conflict")
	}
}

func TestRegisteredAgentsAreDurableAndGuarded(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	owner := developer(issuer, "olga")
	g := h.Serve(t, withJWT(issuer)+exemptLoopback)
	register(g, "echo", agent.URL, "", owner).Want(t, 201)
	startTask(t, g, agent, "t1", owner)
	g.Kill()
	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	h.Equal(t, "after a crash", getTask(g, "t1", owner).Text("result", "id"), "t1")

	remove(g, "echo", owner).Want(t, 200)
	g.Post(echo, h.Send("hi"), owner).Want(t, 404)
	agent.SetCard(strings.Replace(h.DefaultCard, "1.0.0", "2.0.0", 1))
	register(g, "echo", agent.URL, "", owner).Want(t, 201)
	h.Equal(t, "the old agent's task", isNotFound(getTask(g, "t1", owner)), true)
	h.Equal(t, "version", g.Get(echo+".well-known/agent-card.json", owner).Text("version"), "2.0.0")

	calls := len(agent.Calls())
	h.WriteFile(t, g.Dir, "sentinel.yaml", withJWT(issuer))
	g.Await(`"msg":"reloaded"`)
	if status := g.Post(echo, h.Send("hi"), owner).Status; status != 403 && status != 503 {
		t.Errorf("without the exemption a call got %d", status)
	}
	agent.WantCalls(t, calls)
	register(g, "other", agent.URL, "", owner).Want(t, 403, "ssrf_blocked")
	update(g, "echo", `{"endpoint_url":"`+strings.Replace(agent.URL, "http:", "https:", 1)+`"}`, owner).Want(t, 403, "ssrf_blocked")
	h.Eventually(t, "it is unhealthy", func() bool { return g.Get("/a2a/echo", owner).Text("health") == "unhealthy" })
	g.Get("/readyz").Want(t, 200)
}
