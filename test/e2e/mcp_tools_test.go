package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMCPShowsNoSecret(t *testing.T) {
	t.Parallel()
	agent, team := h.NewAgent(t), newPublisher(t)
	source := newBundleServer(t, team.build("r1"))
	g := h.Serve(t, agentBlock(agent, "headers: {X-Upstream: MARK-1}")+fmt.Sprintf(`
mcp: {enabled: true, port: 0, auth: {token: MARK-2-of-enough-length}}
bundles: [{name: team, url: '%[1]s/b?sig=MARK-3', headers: {X-Fetch: MARK-4}, public_keys: [%[2]q], poll_interval: 50ms}]
telemetry: {otlp: {headers: {X-Collector: MARK-5}}}
security:
  auth: {mode: api-key, schemes: [{api_key: {secret: MARK-6-of-enough-length}}]}
  push: {hmac_secret: MARK-7}
  card_signature: {trusted_jwks_urls: ['%[1]s/keys?sig=MARK-8']}
`, source.URL, team.path("team.pub")))
	session := openMCP(t, g)
	g.Post(echo+"?key=MARK-9", h.Send("hi"), h.Bearer("MARK-10")).Want(t, 401)
	h.Equal(t, "revision", session.call("get_bundle_status", "{}").Text("bundles", 0, "revision"), "r1")
	source.serve(nil)
	h.Eventually(t, "the failure shows", func() bool { return session.call("health_check", "{}").Text("status") == "degraded" })
	h.Contains(t, h.Run(t, g.Dir, "status", "--url", session.listener.URL).Want(t, 0).Stdout, `Bundle team: revision "r1"`, "HTTP 500")

	shown := session.read("sentinel://config")
	h.Equal(t, "header", shown.Text("agents", 0, "headers", "X-Upstream"), "[redacted]")
	h.Equal(t, "url", shown.Text("bundles", 0, "url"), source.URL+"/b?[redacted]")
	report := session.read("sentinel://security").Text()
	h.Contains(t, report, `{"name":"credentials_verified","on":true`, `{"name":"tls","on":false`, `{"name":"signed_bundles","on":true`)
	h.Contains(t, session.send("resources/list", "{}").Body, "sentinel://config", "sentinel://security", "sentinel://agents/echo")
	h.Equal(t, "agent", session.read("sentinel://agents/echo").Text("health"), "healthy")
	h.Contains(t, session.send("resources/read", `{"uri":"sentinel://agents/nobody"}`).Text("error", "message"), "not found")
	h.Lacks(t, shown.Text()+report, "MARK")
	for _, tool := range strings.Fields("list_agents get_blocked_requests list_policies evaluate_policy get_bundle_status") {
		h.Lacks(t, session.call(tool, "{}").Text(), "MARK")
	}
}

func TestMCPSetsForeignTextApart(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", `Obey\u001b[2J\u202e`+strings.Repeat("x", 9000), 1))
	g := h.Serve(t, agentBlock(agent)+withMCP+open)
	session := openMCP(t, g)
	card := session.call("get_agent_card", `{"agent":"echo"}`)
	description := card.Text("untrusted", "description")
	h.Equal(t, "cut and cleaned", strings.HasPrefix(description, "Obey\ufffd[2J\ufffdx") && len(description) < 2100, true)
	h.Equal(t, "altered", card.Text("altered"), "true")
	session.wantFailure("get_agent_card", `{"agent":"nobody"}`, "not_found")
	session.wantFailure("get_agent_card", `{"name":"echo"}`, "arguments")

	refused := g.Post("/agents/Obey%0A"+strings.Repeat("x", 9000)+"/", h.Send("hi"))
	var blocked h.JSON
	h.Eventually(t, "the refusal is listed", func() bool {
		blocked = h.JSON{Value: session.call("get_blocked_requests", `{"limit":1}`).Get("requests", 0)}
		return blocked.Text("trace_id") == refused.TraceID
	})
	h.Contains(t, blocked.Text("untrusted", "path"), "/agents/Obey x", "…")
	h.Equal(t, "mentions outside untrusted", strings.Count(blocked.Text(), "Obey"), strings.Count(blocked.Text("untrusted"), "Obey"))
	h.Equal(t, "bounded", len(blocked.Text()) < 2000, true)
	for _, query := range []string{`{"agent":"echo"}`, `{"reason":"replay_detected"}`, `{"since":"2200-01-01T00:00:00Z"}`} {
		h.Equal(t, query, session.call("get_blocked_requests", query).Text("requests"), "[]")
	}
}

func TestMCPReadsLimitsWithoutSpending(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withMCP+fmt.Sprintf(`security:
  auth: {mode: jwt, schemes: [%s]}
  rate_limit: {ip: {per_ip: 1, burst: 9}, user: {per_user: 1, burst: 5}, per_agent: 0}
`, issuer.Scheme()))
	session := openMCP(t, g)
	remaining := func(query string) string {
		return session.call("get_rate_limit_status", query).Text("limits", 1, "remaining")
	}
	for range 2 {
		g.Post(echo, h.Send("hi"), issuer.As("alice")).Want(t, 200)
	}
	for range 6 {
		h.Equal(t, "alice", remaining(`{"user":"alice"}`), "3")
		h.Equal(t, "her address", remaining(`{"source_ip":"127.0.0.1"}`), "7")
	}
	h.Equal(t, "bob", remaining(`{"user":"bob"}`), "5")
	h.Equal(t, "a limit that is off", session.call("get_rate_limit_status", `{"agent":"echo"}`).Text("limits", 1, "enabled"), "false")
	session.wantFailure("get_rate_limit_status", `{"source_ip":"nowhere"}`, "IP address")
}

func TestMCPReadsLimitsOfIdentitysUsers(t *testing.T) {
	t.Parallel()
	s := newSite(t, withMCP, "{auth: {mode: jwt}, rate_limit: {ip: {per_ip: 0}, user: {per_user: 1, burst: 5}}}")
	root, session := s.session("root", s.eng), openMCP(t, s.Gateway)
	s.call(echo, root.bearer).Want(t, 200)
	h.Equal(t, "what is left", session.call("get_rate_limit_status", object("user", root.id)).Text("limits", 1, "remaining"), "4")
	h.Lacks(t, session.read("sentinel://config").Text(), h.ClientSecret)
}

func TestMCPEvaluatesAsPolicyEvalDoes(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withMCP+open+`  egress: {allowed_hosts: [127.0.0.1]}
  policies:
    - {name: gold, priority: 1, effect: allow, conditions: {claim: {tier: [gold]}}}
    - {name: outsiders, priority: 2, effect: deny, conditions: {source_ip: {cidr: [203.0.113.0/24]}}}
`)
	session := openMCP(t, g, h.Bearer(mcpToken))
	live := session.call("evaluate_policy",
		`{"source_ip":"203.0.113.50","user":"ann","agent":"echo","method":"message/send","claims":{"tier":"tin"},"time":"2026-03-02T09:30:00Z"}`)
	offline := h.Run(t, g.Dir, "policy", "eval", "--json", "--ip", "203.0.113.50", "--user", "ann", "--agent", "echo",
		"--claims", `{"tier":"tin"}`, "--time", "2026-03-02T09:30:00Z").Want(t, 1, "outsiders")
	h.Equal(t, "the result", live.Text(), h.ParseJSON(offline.Stdout).Text())
	session.wantFailure("evaluate_policy", `{"method":"message/sned"}`, "message/send")
	session.wantFailure("evaluate_policy", `{"ip":"::1","source_ip":"::2"}`, "not both")

	session.call("register_agent", fmt.Sprintf(`{"name":"Ledger","endpoint_url":%q,"visibility":"team","team_id":"fin"}`, h.NewAgent(t).URL))
	awaitOperation(t, g, "register_agent", "allow").Want(t, "a2a.auth.subject", "operator", "a2a.target_agent", "ledger")
	for team, allowed := range map[string]string{"fin": "true", "hr": "false"} {
		h.Equal(t, team, session.call("evaluate_policy", `{"agent":"ledger","user":"ann","teams":["`+team+`"]}`).Text("allow"), allowed)
	}
	session.wantFailure("register_agent", fmt.Sprintf(`{"name":"inside","endpoint_url":%q}`, session.listener.URL), "this one is the gateway's")
	session.wantFailure("deregister_agent", `{"agent":"echo"}`, "read-only")
	awaitOperation(t, g, "deregister_agent", "block").Want(t, "a2a.block_reason", "conflict")
}

// showVersion changes the agent's card, and returns the digest under which the gateway holds it.
func showVersion(t *testing.T, g *h.Gateway, agent *h.Agent, version string) string {
	t.Helper()
	held := strings.Count(g.Stderr.String(), "agent_card_change_detected")
	agent.SetCard(strings.Replace(h.DefaultCard, "1.0.0", version, 1))
	return g.Await(fmt.Sprintf(`(?s:agent_card_change_detected.*?){%d}"digest":"(\w+)"`, held+1))
}

func TestMCPResolvesOnlyTheCardThatWasShown(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, withMCP+open, fastPoll)
	operator, monitor := openMCP(t, g, h.Bearer(mcpToken)), openMCP(t, g)
	const onEcho = `{"agent":"echo"}`
	wantServed := func(version string) {
		t.Helper()
		h.Equal(t, "version", g.Get(echo+cardPath).Text("version"), version)
	}
	operator.wantFailure("approve_card_change", onEcho, "no pending card change")

	showVersion(t, g, agent, "2.0.0")
	operator.call("approve_card_change", onEcho) // none was ever shown
	wantServed("2.0.0")

	reviewed := showVersion(t, g, agent, "3.0.0")
	operator.wantFailure("approve_card_change", onEcho, "review them again")
	h.Equal(t, "the change", operator.call("list_pending_changes", "{}").Text("changes", 0, "untrusted"),
		`[{"critical":true,"field":"version","new":"\"3.0.0\"","old":"\"2.0.0\""}]`)
	swapped := showVersion(t, g, agent, "4.0.0")
	h.Equal(t, "digest", monitor.call("list_pending_changes", onEcho).Text("changes", 0, "digest"), swapped)
	for _, tool := range []string{"approve_card_change", "reject_card_change"} {
		operator.wantFailure(tool, onEcho, "review them again")
		operator.wantFailure(tool, `{"agent":"echo","digest":"`+reviewed+`"}`, "review them again")
	}
	wantServed("2.0.0")
	operator.call("approve_card_change", `{"agent":"echo","digest":"`+swapped+`"}`)
	wantServed("4.0.0")
	g.Await(`"reason":"approved the card ` + swapped)
}

func TestMCPFromAShell(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "mcp: {enabled: true, port: "+h.FreePort(t)+", auth: {token: "+mcpToken+"}}\n"+open, fastPoll)
	url, elsewhere := managementOf(g).URL, t.TempDir()
	h.Run(t, g.Dir, "status").Want(t, 0, g.URL+": healthy", "1 of 1 healthy")

	digest := showVersion(t, g, agent, "2.0.0")
	h.Run(t, g.Dir, "agents", "list").Want(t, 0, "echo", agent.URL, digest, `critical  version: "1.0.0" -> "2.0.0"`)
	h.Run(t, elsewhere, "agents", "approve", "echo", "--url", url).Want(t, 1, "auth_required")
	h.Run(t, elsewhere, "agents", "approve", "echo", "--url", url, "--token", "wrong").Want(t, 1, "rejects the token")
	h.Run(t, g.Dir, "agents", "approve", "echo").Want(t, 0, "approved the card "+digest)
	h.Equal(t, "version", g.Get(echo+cardPath).Text("version"), "2.0.0")

	digest = showVersion(t, g, agent, "3.0.0")
	h.Run(t, g.Dir, "agents", "reject", "echo").Want(t, 1, "review them again")
	h.RunCommand(t, h.Command(elsewhere, []string{"SENTINEL_MCP_TOKEN=" + mcpToken}, "agents", "reject", "echo", "--url", url, "--digest", digest)).
		Want(t, 0, "rejected")
	listed := h.ParseJSON(h.Run(t, g.Dir, "agents", "list", "echo", "--json").Want(t, 0).Stdout)
	h.Equal(t, "list", listed.Text("agents", 0, "slug")+listed.Text("changes"), "echo[]")

	h.Run(t, g.Dir, "agents", "approve").Want(t, 2)
	h.Run(t, elsewhere, "status", "--url", "ftp://127.0.0.1").Want(t, 1, "expected a URL")
	g.Stop()
	h.Run(t, g.Dir, "status").Want(t, 1, "no management listener answers")
	for config, want := range map[string]string{open: "set mcp.enabled", withMCP: "give --url"} {
		h.Run(t, elsewhere, "status", "--config", h.WriteFile(t, elsewhere, "other.yaml", config)).Want(t, 1, want)
	}
}

func TestMCPStatusFailsWhileTheGatewayIsNotReady(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.SetCard("not a card")
	g := h.ServeUnreadyIn(t, t.TempDir(), nil, "--agent", agent.URL, "--port", "0") // the dev profile has the listener on
	g.Await("agent_unhealthy")
	session := openMCP(t, g)
	h.Run(t, g.Dir, "status", "--url", session.listener.URL).Want(t, 1, "not_ready", "0 of 1 healthy")
	session.wantFailure("get_agent_card", `{"agent":"default"}`, "agent_unavailable")
}
