package e2e

import (
	"html"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// askGateway runs a command against g's management listener, with the token.
func askGateway(t *testing.T, g *h.Gateway, args ...string) h.Result {
	t.Helper()
	return h.Run(t, g.Dir, append(args, "--url", g.ManagementURL(), "--token", mcpToken)...)
}

func linksToDecisions(page string) int { return strings.Count(page, "/decision?") }

func TestAnErrorLeadsToItsDecisionAfterAReloadAndARestart(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	config := func(rules string) string {
		return agentBlock(agent) + withMCP + "logging: {audit: {sampling_rate: 0, error_sampling_rate: 0, max_body_log_size: 1KB}}\n" +
			"history: {retention: 7d, max_size: 2GB}" + limitedJWT(issuer) + "  policies: [" + rules + "]\n"
	}
	g := h.Serve(t, config("{name: no-bob, effect: deny, conditions: {user: [bob]}}, {name: staff, priority: 1, effect: allow, conditions: {user: [ann]}}"))
	ann := issuer.As("ann", h.Claims{"email": "Ann@example.com"})
	agent.Handle(h.Answer(result(`{"kind":"task","id":"t1","contextId":"c1","status":{"state":"working"}}`)))
	sent := g.Post(echo, h.Send("the caller's words"), ann, "X-Request-Id: order-7").Want(t, 200)
	denied := g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 403).Text("error", "request_id")
	expired := g.Post(echo, h.Send("hi"), issuer.As("cat", h.Claims{"exp": 1})).Want(t, 401).Text("error", "request_id")
	h.Contains(t, g.Post(echo, h.RPC("MESSAGE/send", h.Message("hi")), issuer.As("dan")).Body, "MESSAGE/send")
	agent.Handle(h.HoldStream)
	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), ann)
	h.Contains(t, reloadWith(t, g, config("{name: no-bob, effect: deny, conditions: {user: [bob, eve]}}")), "reloaded")
	stream.Close()
	g.Stop()
	stored := readFile(t, g.Dir, ".sentinel/history.db")
	h.Contains(t, stored, "order-7")
	h.Lacks(t, stored, "the caller's words", "MESSAGE/send", strings.TrimPrefix(ann, h.Bearer("")))

	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	why := askGateway(t, g, "explain", denied).Want(t, 0, "blocked 403 policy_violation", "The rule no-bob", "sentinel.yaml:", "[bob]", "The policy has changed")
	h.Lacks(t, why.Stdout, "eve]")
	askGateway(t, g, "explain", requestID(t, stream.Response)).Want(t, 0, "name: staff")
	askGateway(t, g, "explain", expired).Want(t, 0, "the token has expired")
	askGateway(t, g, "explain", sent.TraceID).Want(t, 1, "No stored decision", "search the decisions")
	for _, filter := range [][]string{
		{"--id", "order-7"}, {"--trace", sent.TraceID}, {"--task", "t1"}, {"c1"},
		{"--caller", "ann@example.com", "--rule", "staff", "--agent", "echo", "--since", "1h", "--cursor", requestID(t, stream.Response)},
	} {
		page := h.ParseJSON(askGateway(t, g, append([]string{"decisions", "--json"}, filter...)...).Want(t, 0).Stdout)
		h.Equal(t, strings.Join(filter, " "), page.Text("decisions", 0, "request_id")+page.Text("decisions", 1), requestID(t, sent))
	}
	askGateway(t, g, "decisions", "--outcome", "blocked", "--limit", "2").Want(t, 0, "--cursor "+expired, "History reaches back to", "for strangers' blocked calls")
	askGateway(t, g, "decisions", "--reason", "policy_violation", "--until", "1h").Want(t, 0, "No decision matches")
	askGateway(t, g, "decisions", "--since", "yesterday").Want(t, 2, "Write a time as")
	askGateway(t, g, "decisions", "--outcome", "denied").Want(t, 1, "allowed, blocked, failed")

	console, token := g.Management(), h.Bearer(mcpToken)
	console.Post("/api/decisions/search", "{}").Want(t, 401)
	console.Post("/api/decisions/explain", `{"id":"`+denied+`"}`).Want(t, 401)
	for _, page := range []string{"/history", "/decision?id=" + denied} {
		h.Lacks(t, console.Get(page).Body, "no-bob")
		h.Contains(t, console.Get(page).Body, "needs the management token")
		h.Contains(t, console.Get(page, token).Want(t, 200).Body, "no-bob")
	}
	h.Equal(t, "rows of one caller", linksToDecisions(console.Get("/history?q=bob&since=1h", token).Body), 1)
	h.Contains(t, console.Get("/history?since=soon", token).Body, "Write a time as")

	h.Contains(t, reloadWith(t, g, strings.Replace(config(""), "retention: 7d", "retention: 1ms", 1)), "reloaded")
	askGateway(t, g, "explain", denied).Want(t, 1, "No stored decision")
}

func TestHistoryIsOnOnceAReloadBringsAConsole(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	config := agentBlock(agent) + "external_url: http://localhost\nstorage: {dir: state}\n"
	g := h.Serve(t, config)
	before := g.Post(echo, h.Send("hi")).Want(t, 401)
	g.RecordOf(before)
	_, err := os.Stat(filepath.Join(g.Dir, "state", "history.db"))
	h.Equal(t, "there is no file yet", os.IsNotExist(err), true)
	h.Contains(t, reloadWith(t, g, config+"identity: {dev: true}\n"), "reloaded")
	after := g.Post(echo, h.Send("hi")).Want(t, 401)
	g.Stop()
	h.Contains(t, readFile(t, g.Dir, "state/history.db"), requestID(t, after))
	h.Lacks(t, readFile(t, g.Dir, "state/history.db"), requestID(t, before))
}

func TestADamagedHistoryFailsNoCall(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+withMCP+"storage: {dir: state}\n")
	h.WriteFile(t, dir, "state/history.db", letters(5000))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	sent := g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 200)
	g.RecordOf(sent)
	askGateway(t, g, "decisions").Want(t, 1, "history_unavailable")
	askGateway(t, g, "explain", requestID(t, sent)).Want(t, 0, "allowed 200")
	h.Equal(t, "the exit code", g.Stop(), 0)
	h.Contains(t, g.Stderr.String(), "history_unavailable", "history.db", `"history_incomplete","lost":1`)
}

func TestTheConsoleBlamesWhatEndedACall(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+withMCP+limitedJWT(issuer)+`  rate_limit: {work: {per_minute: 1}}
  policies:
    - {name: no-free, effect: deny, conditions: {user: [bob]}}
    - {name: no-free-riders, effect: deny, conditions: {user: [eve]}}
    - {name: everyone, priority: 1, effect: allow}
`)
	console := g.Management()
	send := func(as string, status int) *h.Response {
		resp := g.Post(echo, h.Send("hi"), as).Want(t, status)
		g.RecordOf(resp)
		return resp
	}
	send(issuer.As("ann"), 200)
	limited := send(issuer.As("ann"), 429)
	send(issuer.As("bob"), 403)
	send(issuer.As("eve"), 403)
	send(issuer.As("cat", h.Claims{"exp": 1}), 401)
	agent.Handle(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	failed := send(issuer.As("dan"), 502)

	all := console.Get("/?agent=echo&span=hour").Body
	h.Contains(t, all, "1 failed, 1 allowed and 4 blocked", "auth invalid: the token has expired", ">rate limit exceeded</a>", ">upstream error</a>", time.Now().Format(" MST</a>"))
	h.Equal(t, "mentions of the allow rule", strings.Count(all, "rule everyone"), 1)
	h.Contains(t, all, `<a href="/?agent=echo">5 minutes`, `href="/history?agent=echo&amp;span=hour"`)
	oneRule := console.Get(html.UnescapeString(found(t, `href="([^"]+)">rule no-free<`, all))).Body
	h.Equal(t, "rows of one rule", linksToDecisions(oneRule), 1)
	why := console.Get(html.UnescapeString(found(t, `href="(/decision\?[^"]+)"`, oneRule))).Body
	h.Contains(t, why, `href="/?agent=echo&amp;reason=policy_violation&amp;rule=no-free&amp;span=hour">← Back`)
	for _, filter := range []string{"outcome=allowed", "outcome=failed", "reason=upstream_error", "q=" + requestID(t, failed)} {
		h.Equal(t, "rows under "+filter, linksToDecisions(console.Get("/?"+filter).Body), 1)
	}
	h.Contains(t, console.Get("/decision?id="+requestID(t, limited)).Body, "for another reason: rate limit exceeded", "work.per_minute", "The rule that allowed it")

	page := "/decision?id=" + requestID(t, failed)
	h.Contains(t, console.Get(page, h.Bearer(mcpToken)).Body, "EOF")
	h.Contains(t, console.Get(page).Body, "Sign in</a> to see it")
	blocked := func(reason string) string {
		call := h.RPC("tools/call", `{"name":"get_blocked_requests","arguments":{"reason":"`+reason+`"}}`)
		return h.ToJSON(console.Post("/mcp", call, console.OpenMCP()...).Get("result", "structuredContent", "requests"))
	}
	h.Contains(t, blocked("upstream_error"), requestID(t, failed), `"outcome":"failed"`)
	h.Contains(t, blocked("rate_limit_exceeded"), `"allowed_by":"everyone"`)
	h.Lacks(t, blocked("rate_limit_exceeded"), `"rule":`)
	h.Lacks(t, all+console.Get(page).Body+blocked("upstream_error"), "EOF")
}

func TestTheConsoleSaysWhyTheGatewayIsNotHealthy(t *testing.T) {
	t.Parallel()
	team, source := newPublisher(t), newBundleServer(t, []byte("no bundle"))
	g := h.ServeUnready(t, "agents: [{name: down, url: 'http://127.0.0.1:"+h.FreePort(t)+"'}]\n"+withMCP+"bundles:\n"+source.entry("team", team.path("team.pub")))
	h.Eventually(t, "the page names both causes, with links", func() bool {
		page := g.Management().Get("/").Body
		return strings.Contains(page, `<a href="/policy">The bundle team is failing</a>: `) && strings.Contains(page, `<a href="/agents">The agent down is not up</a>: `)
	})
}

func TestStrangersPushOnlyTheirOwnRefusalsOutOfAFullHistory(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withMCP+"history: {max_size: 1MB}"+limitedJWT(issuer)+"  policies: [{name: no-bob, effect: deny, conditions: {user: [bob]}}]\n")
	allowed, denied := g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 200), g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 403)
	oldest := g.Post(echo, h.Send("hi")).Want(t, 401)
	isStored := func(resp *h.Response) bool {
		return h.ParseJSON(askGateway(t, g, "decisions", "--json", "--id", requestID(t, resp)).Want(t, 0).Stdout).Text("decisions", 0, "request_id") != ""
	}
	h.Eventually(t, "the first stranger is stored", func() bool { return isStored(oldest) })
	var newest *h.Response
	for range 1500 { // more than all three shares hold
		newest = g.Post(echo, h.Send("hi"))
	}
	h.Eventually(t, "the last stranger has taken the place of the first", func() bool { return isStored(newest) && !isStored(oldest) })
	h.Equal(t, "the allowed call is kept", isStored(allowed), true)
	h.Equal(t, "the verified caller's refusal is kept", isStored(denied), true)
}
