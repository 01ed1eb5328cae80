package e2e

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const asForm = "Content-Type: application/x-www-form-urlencoded"

func found(t *testing.T, pattern, page string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(page)
	if match == nil {
		t.Fatalf("%s is not in:\n%s", pattern, page)
	}
	return match[1]
}

func TestTheConsoleShowsDecisionsAndPolicy(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withMCP+`security: {auth: {mode: api-key, schemes: [{api_key: {secret: on-the-rules-line, subject: "<b>ann"}}]}, policies: [
  {name: no-bots, effect: deny, conditions: {header: {User-Agent: "bot*"}}},
  {name: never, priority: 1, effect: deny, conditions: {header: {User-Agent: "bot*"}}}]}`)
	console, key := managementOf(g), h.Bearer("on-the-rules-line")
	empty := console.Get("/").Want(t, 200)
	h.Contains(t, empty.Body, "No calls yet", g.URL+echo)
	h.Contains(t, empty.Header.Get("Content-Security-Policy"), "default-src 'none'")
	h.Lacks(t, empty.Header.Get("Content-Security-Policy"), "unsafe")

	g.Post(echo, h.Send("hi"), key).Want(t, 200)
	denied := g.Post(echo, h.Send("hi"), key, "User-Agent: bot/1").Want(t, 403)
	g.RecordOf(denied)
	all := console.Get("/").Body
	h.Contains(t, all, "1 allowed and 1 blocked", "&lt;b&gt;ann", "rule no-bots", "allowed by default")
	h.Lacks(t, all, "<b>ann")
	for _, filter := range []string{"outcome=blocked", "reason=policy_violation", "q=NO-BOTS", "q=" + denied.TraceID} {
		h.Equal(t, "rows under "+filter, strings.Count(console.Get("/?"+filter).Body, "/decision?id="), 1)
	}
	h.Contains(t, console.Get("/?agent=other").Body, "None of the latest decisions matches")

	why := console.Get(found(t, `href="(/decision\?id=[\w-]+)[&"]`, console.Get("/?outcome=blocked").Body)).Want(t, 200).Body
	h.Contains(t, why, "was the first that matched", "name: no-bots", "_tier_1 contains [0,", "sentinel.yaml:", denied.TraceID)
	policy := console.Get("/policy?agent=echo&method=message/send&user=bob&headers=User-Agent:+bot").Want(t, 200).Body
	h.Contains(t, policy, ">1 hit<", ">0 hits<", "can never decide", "deny by rule &#34;no-bots&#34;")
	h.Lacks(t, why+policy, "on-the-rules-line")
	h.Contains(t, console.Get("/policy?method=message/send&ip=nowhere").Want(t, 200).Body, "is not an IP address")
	console.Get("/decision?id=0").Want(t, 404)
	console.Get("/people").Want(t, 404)
	console.Get("/", "Host: evil.example").Want(t, 403)
}

func TestTheConsoleChangesOnlyWithTheToken(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+withMCP, "poll_interval: 100ms")
	agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", "<script>x</script>", 1))
	console, page := managementOf(g), ""
	h.Eventually(t, "the change is shown", func() bool {
		page = console.Get("/agents").Body
		return strings.Contains(page, "changed card")
	})
	h.Lacks(t, page, "<script>x")
	digest := found(t, `name="digest" value="(\w+)"`, page)
	approve := func(digest, token string, headers ...string) *h.Response {
		return console.Post("/agents", url.Values{"agent": {"echo"}, "action": {"approve"}, "digest": {digest}, "token": {token}}.Encode(), append(headers, asForm)...)
	}
	approve(digest, "").Want(t, 401)
	approve(digest, "wrong").Want(t, 401)
	approve(digest, mcpToken, "Origin: https://evil.example").Want(t, 403)
	approve(letters(64<<10), mcpToken).Want(t, 400)
	approve("another", mcpToken).Want(t, 409)
	h.Equal(t, "the card", g.Get(echo+cardPath).Text("description"), "A test agent.")
	approve(digest, mcpToken).Want(t, 303)
	h.Equal(t, "the card", g.Get(echo+cardPath).Text("description"), "<script>x</script>")
	awaitChange(t, g, "echo", "approved the card").Want(t, "a2a.auth.subject", "operator")
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), mcpToken)
}

func TestIdentityAdminsGetTheConsole(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	ann := s.join("ann", "editor")
	const base = "/admin/console"
	stranger := s.Get(base+"/policy", ann.bearer).Want(t, 401).Body
	h.Contains(t, stranger, "/auth/admin/login/corp")
	h.Lacks(t, stranger, "Try a request")
	h.Equal(t, "where a sign-in leads", s.Get("/auth/admin/signed-in").Header.Get("Refresh"), "0; url="+s.URL+base+"/")

	token := found(t, `name="form_token" value="([\w-]+)"`, s.admin.Get(base+"/").Want(t, 200).Body)
	post := func(page, form string) *h.Response { return s.admin.Post(base+page, form+"&form_token="+token, asForm) }
	s.admin.Post(base+"/people", "action=deactivate&id="+ann.id, asForm, asScript).Want(t, 403)
	post("/people", "action=deactivate&id=../workspaces/"+s.eng).Want(t, 422)
	s.call(echo, ann.bearer).Want(t, 200)

	post("/workspaces", "slug=art").Want(t, 303)
	post("/workspace", "action=role&role=viewer&id="+s.eng+"&user="+ann.id).Want(t, 303)
	s.call(echo, ann.bearer).Want(t, 403)
	post("/workspace", "action=remove&id="+s.eng+"&user="+ann.id).Want(t, 303)
	post("/workspace", "action=add&role=editor&email=ann@example.com&id="+s.eng).Want(t, 303)
	post("/apps", "action=add-client&name=Second&redirect_uris=https://second.example/cb").Want(t, 303)
	key := found(t, `<code>(sk_[\w-]{43})</code>`, post("/apps", "action=add-service&name=docs").Want(t, 200).Body)
	h.Lacks(t, s.admin.Get(base+"/apps").Body+s.Stdout.String(), key)

	agent := s.NewHost().Register("balance")
	post("/connected", "action=approve&id="+agent.Code).Want(t, 400)
	s.approver("ann").approve(agent.Code, "balance").Want(t, 200)
	for page, text := range map[string]string{
		"/people": "ann@example.com", "/workspaces": "<code>art</code>", "/workspace?id=" + s.eng: "ann@example.com", "/apps": "second.example",
		"/connected": "for ann@example.com", "/agents": "eng/ops", "/policy": "No rules yet",
	} {
		h.Contains(t, s.admin.Get(base+page).Want(t, 200).Body, text)
	}
	post("/connected", "action=revoke&id="+agent.ID).Want(t, 303)
	agent.Execute("balance", "{}").Refused(t, 403, "agent_revoked")
	s.RecordOf(post("/people", "action=deactivate&id="+ann.id).Want(t, 303)).Want(t, "a2a.operation", "identity/users.update", "user_email", "root@example.com")
	s.call(echo, ann.bearer).Want(t, 401)
	post("/sign-out", "").Want(t, 303)
	s.admin.Get(base+"/").Want(t, 401)
}

func TestTheConsoleWarnsOfLimitsThatLeaveFreeText(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	for warnings, limits := range []string{`{"prompt":{"in":["a"]}}`, `{"prompt":{"not_in":[""]}}`} {
		s.NewHost().Register(h.Limited("echo_echo", limits))
		page := s.admin.Get("/admin/console/connected").Want(t, 200).Body
		h.Equal(t, "warnings after "+limits, strings.Count(page, "leave it free text"), warnings)
	}
}
