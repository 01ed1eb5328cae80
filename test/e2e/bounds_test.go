package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func letters(n int) string { return strings.Repeat("a", n) }

func TestWhatUsersBringIsWithinTheBounds(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	skills := make([]string, 1000)
	for i := range skills {
		skills[i] = fmt.Sprintf(`{"id":"s%d","name":"Skill","description":%q,"tags":["test"]},`, i, letters(800))
	}
	agent.SetCard(strings.Replace(h.DefaultCard, `"skills":[`, `"skills":[`+strings.Join(skills, ""), 1))
	history := strings.Repeat(`{"role":"user","parts":[{"text":"`+letters(200)+`"}]},`, 10_000)
	agent.Handle(h.Answer(result(`{"kind":"task","id":"t","history":[` + history + `{}]}`)))
	g := h.Serve(t, agentBlock(agent)+withJWT(issuer)+"  push: {"+toLoopback+"}")

	// Entra ID puts up to 200 group ids in a token.
	token := issuer.Token("ann", h.Claims{"teams": slices.Repeat([]string{someID}, 200)})
	h.Contains(t, g.Get(echo+cardPath).Want(t, 200).Body, `"s999"`)
	config := object("url", h.NewWebhook(t).URL, "authentication", h.Claims{"schemes": []string{"Bearer"}, "credentials": token})
	h.Equal(t, "the history is whole", strings.Contains(g.Post(echo, sendWithPush(config), h.Bearer(token)).Want(t, 200).Body, history), true)
}

// overBound is an answer to a request that is one step too large.
type overBound struct {
	answer *h.Response
	status int
	cause  string
}

func wantRefusals(t *testing.T, cases []overBound) {
	t.Helper()
	for i, c := range cases {
		if c.answer.Status != c.status || !strings.Contains(c.answer.Body, c.cause) {
			t.Errorf("case %d: got %d %.300s, want %d %s", i, c.answer.Status, c.answer.Body, c.status, c.cause)
		}
	}
}

func TestTheGatewaysBoundsAreRefusedByName(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, "listen: {trusted_proxies: [127.0.0.1]}"+strings.Replace(withJWT(issuer), "mode: jwt", "mode: jwt, caller_header: X-End-User", 1)+
		exemptLoopback+"  push: {relay: true, "+toLoopback+"}")
	ann, key := developer(issuer, "ann"), h.NewKey()
	bound := issuer.Token("ann", h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint()}})
	prove := func(claims h.Claims) *h.Response {
		return g.Post(echo, h.Send("hi"), "Authorization: DPoP "+bound, key.Proof("POST "+g.URL+echo, bound, claims))
	}
	g.Post(echo, sendWithPush(pushTo(h.NewWebhook(t).URL)), ann).Want(t, 200)
	wantRefusals(t, []overBound{
		{g.Post(relayPath(t, agent), letters(16<<20+1)), 413, "body_too_large"},
		{g.Get("/healthz", "X-Large: "+letters(72<<10)), 431, "Header Fields Too Large"},
		{g.Post(echo, h.Send("hi"), ann, "X-End-User: "+letters(257)), 400, "at most 256 bytes"},
		{prove(h.Claims{"jti": letters(257)}), 401, "at most 256 bytes"},
		{prove(h.Claims{"padding": letters(8 << 10)}), 401, "at most 8192 bytes"},
		{g.Post("/a2a", letters(64<<10+1), ann), 413, "body_too_large"},
		{g.Get("/a2a?limit=1001", ann), 400, "from 1 to 1000"},
		{register(g, "a", agent.URL, `,"slug":"`+letters(65)+`"`, ann), 400, "up to 64"},
		{register(g, letters(513), agent.URL, "", ann), 400, "512"},
	})

	agent.Handle(h.Answer(result(`{"tasks":[],"nextPageToken":"more"}`)))
	wantRefusals(t, []overBound{{g.Post(echo, h.RPC("ListTasks", "{}"), ann), 502, "Narrow the list"}})
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Large", letters(257<<10)) })
	g.Post(echo, h.Send("hi"), ann).Want(t, 502, "upstream_error")
	agent.Handle(h.Answer(result(`{"kind":"message"}`) + strings.Repeat(" ", 64<<20)))
	g.Post(echo, h.Send("hi"), ann).Want(t, 502, "upstream_error")
}

func TestOnlyTheStartOfARefusedBodyIsSearchedForItsID(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open+"listen: {max_body_size: 1KB}")
	for padding, id := range map[int]any{1<<20 - 100: "late", 1 << 20: nil} {
		refused := g.Post(echo, `{"jsonrpc":"2.0","method":"message/send","params":"`+letters(padding)+`","id":"late"}`)
		h.Equal(t, "the id", refused.Want(t, 413).Get("id"), id)
	}
}

func TestOnlyTheStartOfAWebhooksAnswerIsRead(t *testing.T) {
	t.Parallel()
	webhook := h.NewWebhook(t)
	g, _ := serveEcho(t, open+"  push: {require_challenge: true, "+toLoopback+"}")
	for length, status := range map[int]int{4 << 10: 200, 4<<10 + 1: 403} {
		webhook.Handle(func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprintf(w, "%*s", length, r.FormValue("validationToken"))
		})
		g.Post(echo, sendWithPush(pushTo(webhook.URL))).Want(t, status)
	}
}

func TestWhatCallingAgentsAreShownIsCut(t *testing.T) {
	t.Parallel()
	b, skills := newBroker(t, ""), fmt.Sprintf(`{"id":%q},{"id":"wordy","description":%q},`, letters(257), letters(1001))
	agent, arguments := b.approved(h.Limited("echo_echo", `{"amount":1}`)), `{"amount":1`
	for i := range 65 {
		arguments += fmt.Sprintf(`,"more%d":1`, i)
	}
	breach := agent.Execute("echo_echo", arguments+"}").Refused(t, 403, "constraint_violated")
	h.Equal(t, "violations", strings.Count(breach.Body, `"field"`), 64)

	for i := 3; i <= 1001; i++ {
		skills += fmt.Sprintf(`{"id":"s%d"},`, i)
	}
	b.agent.SetCard(strings.Replace(h.DefaultCard, `"skills":[`, `"skills":[`+skills, 1))
	describe := func(skill string) *h.Response { return b.Get("/capability/describe?name=echo_" + skill) }
	h.Eventually(t, "the last skill is offered", func() bool { return describe("s1000").Status == 200 })
	describe("s1001").Want(t, 404)
	describe(letters(257)).Want(t, 404)
	h.Equal(t, "a description", describe("wordy").Text("description"), letters(999)+"…")
	page := b.Get("/capability/list?limit=2000")
	h.Equal(t, "a page", fmt.Sprint(strings.Count(page.Body, `"name"`), " ", page.Text("has_more")), "1000 true")
}

func TestTheBoundsOfPeopleAndCallingAgentsAreRefusedByName(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	ann, host := s.join("ann", "editor"), s.NewHost()
	_, key := s.service("docs")
	withState := func(n int) *h.Response {
		return s.Get(strings.Replace(s.loginPath("corp"), "state=the+app%27s", "state="+letters(n), 1))
	}
	h.Equal(t, "the longest state fits a cookie", len(withState(1024).Want(t, 302).Header.Get("Set-Cookie")) < 4096, true)
	registerWith := func(claims h.Claims) *h.Response {
		return host.RegisterWith(h.Claims{"name": "a"}, claims).Registration
	}
	wantRefusals(t, []overBound{
		{s.Get(strings.Replace(s.loginPath("corp"), "state=the+app%27s", "state="+strings.Repeat("%01", 1000), 1)), 400, "do not fit a cookie"},
		{withState(1025), 400, "at most 1024 bytes"},
		{s.change("POST /admin/users/bulk-status", object("is_active", true, "user_ids", slices.Repeat([]string{someID}, 1001))), 422, "1000"},
		{s.admin.Get("/admin/users?page_size=101"), 422, "100"},
		{s.admin.Get("/admin/users?page=1000001"), 422, "1000000"},
		{s.Post("/permissions/accessible", object("service_name", "docs", "resource_type", "doc", "action", "view", "workspace_id", s.eng, "limit", 10_001),
			key, ann.bearer), 422, "from 1 to 10000"},
		{registerWith(h.Claims{"padding": letters(16 << 10)}), 401, "at most 16384 bytes"},
		{registerWith(h.Claims{"jti": letters(257)}), 401, "at most 256 bytes"},
		{registerWith(h.Claims{"agent_public_key": nil, "agent_kid": "k", "agent_jwks_url": s.URL + "/" + letters(2048)}), 400, "at most 2048 bytes"},
		{host.Post("/agent/register", h.Claims{"name": letters(256 << 10)}), 413, ""},
		{s.approver("ann").Post("/device", "code="+letters(64<<10), "Content-Type: application/x-www-form-urlencoded"), 413, ""},
	})
}
