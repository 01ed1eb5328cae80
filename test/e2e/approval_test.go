package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAPendingCallIsSentAgain(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "approvals: {wait: 20ms, max_per_caller: 8}", "replay: {nonce_policy: require, nonce_source: content}",
		"content_rules: [{name: cards, find: [payment_card], action: mask}]", "push: {relay: true, allowed_domains: [127.0.0.1], require_https: false}")
	t.Run("the same bytes", func(t *testing.T) {
		d, ann := d.within(t), d.issuer.As("ann")
		id := d.pending(refund("same"), ann)
		h.Equal(t, "the second request", d.pending(refund("same"), ann), id)
		d.decide(id, "approve", d.lead).Want(t, 200)
		d.decide(id, "deny", d.lead).Want(t, 409, "conflict")
		d.Post(echo, refund("same"), ann).Want(t, 200)
		d.Post(echo, refund("same"), ann).Want(t, 409, "replay_detected")
		d.pending(strings.Replace(refund("same"), "m1", "m2", 1), ann)
		h.Equal(t, "calls", d.reached(`"same"`), 1)
	})
	t.Run("only the same call of the same caller", func(t *testing.T) {
		d, bob, body := d.within(t), d.issuer.As("bob"), refund("bound 4111 1111 1111 1111")
		id := d.pending(body, bob)
		shown := d.Get("/approvals/"+id, d.lead).Want(t, 200)
		h.Contains(t, shown.Text("content"), `"note": "bound [payment_card]"`)
		d.decide(id, "approve", d.lead).Want(t, 200)
		d.pending(strings.Replace(body, "900", "9000", 1), bob)
		d.pending(strings.Replace(body, "4111 1111 1111 1111", "5555 5555 5555 4444", 1), bob)
		d.pending(strings.Replace(body, `"method"`, `"extra":1,"method"`, 1), bob)
		d.pending(body, bob, "A2A-Extensions: https://example.com/urgent")
		d.pending(body, bob, "X-End-User: eve")
		d.pending(body, d.issuer.As("eve"))
		d.Post("/agents/brisk/", body, bob).Want(t, 403, "approval_pending")
		h.Equal(t, "calls", d.reached("bound"), 0)
		d.Post(echo, strings.NewReplacer(`"id":1`, `"id": "two"`, "m1", "m2", `"kind":"data",`, "", `}}]`, `}, "kind": "data"}]`).Replace(body), bob).Want(t, 200)
	})
	t.Run("a denial stands", func(t *testing.T) {
		d, cy := d.within(t), d.issuer.As("cy")
		id := d.pending(refund("stands"), cy)
		d.decide(id, "deny", d.lead).Want(t, 200)
		d.decide(id, "approve", d.lead).Want(t, 409, "conflict")
		for range 2 {
			d.Post(echo, refund("stands"), cy).Want(t, 403, "approval_denied")
		}
	})
	t.Run("a refusal before the agent keeps the approval", func(t *testing.T) {
		d, di := d.within(t), d.issuer.As("di")
		body := strings.Replace(refund("kept"), `]}}`, `]},"configuration":{"pushNotificationConfig":{"url":"ftp://127.0.0.1/","token":"hook-secret"}}}`, 1)
		id := d.pending(body, di)
		shown := d.Get("/approvals/"+id, d.lead).Want(t, 200).Text("content")
		h.Contains(t, shown, "ftp://127.0.0.1/", `"token": "[redacted]"`)
		d.decide(id, "approve", d.lead).Want(t, 200)
		for range 2 {
			d.Post(echo, body, di).Want(t, 403, "ssrf_blocked")
		}
		awaitStep(t, d.Gateway, id, "given_back")
	})
	t.Run("who may approve", func(t *testing.T) {
		d, inLeads := d.within(t), h.Claims{"teams": []string{"leads"}}
		for note, caller := range map[string][]string{
			"own":          {d.lead},
			"by email":     {d.issuer.As("lee-2", h.Claims{"email": "LEE@example.com"})},
			"by a service": {d.issuer.As("portal"), "X-End-User: lee@example.com"},
		} {
			id := d.pending(refund(note), caller...)
			for _, hiddenFrom := range []string{d.lead, d.issuer.As("sam")} {
				h.Lacks(t, d.Get("/approvals", hiddenFrom).Want(t, 200).Body, id)
				h.Equal(t, note, withoutRequestID(t, d.Get("/approvals/"+id, hiddenFrom)), withoutRequestID(t, d.Get("/approvals/apr_none", hiddenFrom).Want(t, 404)))
				d.decide(id, "approve", hiddenFrom).Want(t, 404, "not_found")
				d.decide(id, "deny", hiddenFrom).Want(t, 404, "not_found")
			}
			d.decide(id, "approve").Want(t, 401)
			d.decide(id, "approve", h.Bearer(h.SignToken(nil, "k", inLeads))).Want(t, 401)
			d.Get("/approvals/"+id+"/approve", d.issuer.As("max", inLeads)).Want(t, 405)
			d.decide(id, "approve", d.issuer.As("max", inLeads)).Want(t, 200)
		}
		d.Get("/approvals/apr_%00%ff", d.lead).Want(t, 404)
	})
	t.Run("one caller's requests are bounded", func(t *testing.T) {
		d, flo := d.within(t), d.issuer.As("flo")
		for i := range 8 {
			d.pending(refund(fmt.Sprint("flood ", i)), flo)
		}
		d.Post(echo, refund("flood 8"), flo).Want(t, 429, "rate_limit_exceeded")
		d.pending(refund("beside the flood"), d.issuer.As("gus"))
		d.decide(d.pending(refund("flood 0"), flo), "deny", d.lead).Want(t, 200)
		d.pending(refund("flood 8"), flo)
	})
	t.Run("the command line", func(t *testing.T) {
		d, hal := d.within(t), d.issuer.As("hal")
		body := strings.Replace(refund("cli"), "cli", `cli \u001b[2J\u009b`+"\u202e", 1)
		id := d.pending(body, hal)
		run := func(args ...string) h.Result {
			return h.Run(t, t.TempDir(), append([]string{"approvals", "--url", d.ManagementURL()}, args...)...)
		}
		h.Lacks(t, run("list").Want(t, 1, "mcp.auth.token").Stdout, id)
		run("list", "--token", mcpToken).Want(t, 0, id, "caller: hal", "waits for one of leads", `"cli \u001b[2J\u009b\u202e"`)
		run("deny", "apr_none", "--token", mcpToken).Want(t, 1, "No request has this id")
		h.Equal(t, "the status", h.ParseJSON(run("approve", id, "--json", "--token", mcpToken).Want(t, 0).Stdout).Text("status"), "approved")
		awaitStep(t, d.Gateway, id, "approve").Want(t, "a2a.auth.subject", "operator")
		d.Post(echo, body, hal).Want(t, 200)
	})
	t.Run("the console", func(t *testing.T) {
		d, ivy, console := d.within(t), d.issuer.As("ivy"), d.Management()
		id := d.pending(refund("<b>console</b>"), ivy)
		h.Lacks(t, console.Get("/approvals").Body, id)
		h.Lacks(t, console.Get("/approvals?token="+mcpToken).Body, id)
		h.Contains(t, console.Get("/approvals?action=deny&id="+id, h.Bearer(mcpToken)).Want(t, 200).Body, id)
		submitForm(console, "/approvals", "token", "wrong").Want(t, 401)
		page := submitForm(console, "/approvals", "token", mcpToken).Want(t, 200).Body
		h.Contains(t, page, "&lt;b&gt;console&lt;/b&gt;")
		h.Lacks(t, page, mcpToken)
		submitForm(console, "/approvals", "id", id, "action", "deny").Want(t, 401)
		submitForm(console, "/approvals", "token", mcpToken, "id", id, "action", "approve").Want(t, 303)
		d.Post(echo, refund("<b>console</b>"), ivy).Want(t, 200)
	})
}

func submitForm(g *h.Gateway, path string, pairs ...string) *h.Response {
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return g.Post(path, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
}

func formTokenIn(page string) string {
	return regexp.MustCompile(`name="form_token" value="([^"]+)"`).FindStringSubmatch(page)[1]
}

func TestANewRequestIsAnnouncedWithoutItsContent(t *testing.T) {
	t.Parallel()
	const secret = "the-notice-secret"
	webhook := h.NewWebhook(t)
	d := newDesk(t, "approvals: {wait: 0s, notify_url: '"+webhook.URL+"/hook', notify_secret: "+secret+"}")
	ann := d.issuer.As("the-caller")
	id := d.pending(refund("private"), ann)
	notice := webhook.AwaitCalls(t, 1)[0]
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(notice.Body))
	h.Equal(t, "the signature", notice.Header.Get("X-Sentinel-Signature"), fmt.Sprintf("sha256=%x", mac.Sum(nil)))
	h.Contains(t, notice.Body, id, `"timestamp":1`, `"rule":"big-refunds"`)
	h.Lacks(t, notice.Body, "private", "amount", "the-caller")

	d.pending(refund("private"), ann)
	next := d.pending(refund("another"), ann)
	h.Contains(t, webhook.AwaitCalls(t, 2)[1].Body, next)
	h.Lacks(t, d.Stdout.String()+d.Stderr.String(), secret, "private")
}

func TestWaitingCallsHoldNoWorkSlotUnderTheDefaultLimits(t *testing.T) {
	t.Parallel()
	d := &desk{t: t, agent: h.NewAgent(t), issuer: h.NewIssuer(t)}
	d.Gateway = h.Serve(t, strings.Replace(d.config(bigRefunds), "  rate_limit: {enabled: false}\n", "", 1))
	const waiting = 6 // more than rate_limit.work.max_concurrent
	ann, answers := d.issuer.As("ann"), map[string]func() *h.Response{}
	for i := range waiting {
		note := fmt.Sprint("waits ", i)
		answers[note] = d.start(echo, refund(note), ann)
	}
	var list *h.Response
	h.Eventually(t, "all are listed", func() bool {
		list = d.Management().Post("/api/approvals/list", "{}", h.Bearer(mcpToken))
		return list.Get("approvals", waiting-1) != nil
	})
	d.Post(echo, h.Send("small"), ann).Want(t, 200)
	for note, answer := range answers {
		d.decide(requestWith(list, note).Text("id"), "approve", d.issuer.As("lee", h.Claims{"teams": []string{"leads"}})).Want(t, 200)
		answer().Want(t, 200)
	}
}

func TestTheApprovalRoutesLeaveTheDefaultAgentItsTenant(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "security: {auth: {mode: passthrough}}", "default: true")
	g.Post("/approvals/message:send", `{"message":{"messageId":"m","role":"ROLE_USER","parts":[{"text":"hi"}]}}`, "A2A-Version: 1.0").Want(t, 200)
	h.Contains(t, agent.LastCall(t).URI, "/approvals/message:send")
	g.Get("/approvals").Want(t, 401, "auth_required")
	g.Get("/approvals", h.Bearer("anything")).Want(t, 403, "forbidden")
}

func TestApproversSignInToAPage(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "{auth: {mode: jwt}, rate_limit: {enabled: false}, approvals: {wait: 0s}, policies: ["+strings.Replace(bigRefunds, "leads", "eng", 1)+"]}")
	ann, root := s.join("ann", "editor"), s.join("root", "editor")
	lee := s.join("lee", "viewer")
	id := s.Post(echo, refund("<i>page</i>"), ann.bearer).Want(t, 403, "approval_pending").Text("error", "approval_id")
	const path = "/approvals/review"
	h.Equal(t, "a browser is sent to", s.Get("/approvals", "Accept: text/html").Want(t, 303).Header.Get("Location"), s.URL+path)
	h.Contains(t, s.Get(path).Want(t, 200).Body, "Continue with corp")
	submitForm(s.Gateway, path, "id", id, "action", "approve").Want(t, 401)
	signIn := func(name string) (*h.Gateway, string) {
		browser := s.Browser(t)
		browser.Get(browser.Callback(path+"/sign-in?provider=corp", h.Person(name))).Want(t, 302)
		return browser, browser.Get(path).Want(t, 200).Body
	}
	for _, name := range []string{"ann", "outsider"} {
		browser, page := signIn(name)
		h.Lacks(t, page, id)
		submitForm(browser, path, "form_token", formTokenIn(page), "id", id, "action", "approve").Want(t, 404)
	}
	browser, page := signIn("lee")
	h.Contains(t, page, id, "ann@example.com", "&lt;i&gt;page&lt;/i&gt;")
	submitForm(browser, path, "id", id, "action", "approve").Want(t, 403)
	browser.Post("/approvals/"+id+"/approve", "").Want(t, 401) // the API takes no cookie
	submitForm(browser, path, "form_token", formTokenIn(page), "id", id, "action", "approve").Want(t, 303)
	awaitStep(t, s.Gateway, id, "approve").Want(t, "a2a.auth.subject", lee.id)
	s.Post(echo, refund("<i>page</i>"), ann.bearer).Want(t, 200)

	own := s.Post(echo, refund("an admin's own"), root.bearer).Text("error", "approval_id")
	other := s.Post(echo, refund("for an admin"), ann.bearer).Text("error", "approval_id")
	page = s.admin.Get("/admin/console/approvals").Want(t, 200).Body
	submitForm(s.admin, "/admin/console/approvals", "form_token", formTokenIn(page), "id", own, "action", "approve").Want(t, 404)
	submitForm(s.admin, "/admin/console/approvals", "form_token", formTokenIn(page), "id", other, "action", "deny").Want(t, 303)
}

func TestAnAgentAuthCallWaitsForAPerson(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "", "{rate_limit: {enabled: false}, policies: ["+bigRefunds+"]}")
	agent := b.approved("pay")
	decide := func(action string) (id string) {
		h.Eventually(t, "the request is listed", func() bool {
			id = requestWith(b.Management().Post("/api/approvals/list", "{}", h.Bearer(mcpToken)), "900").Text("id")
			return id != ""
		})
		b.Management().Post("/api/approvals/"+action, object("id", id), h.Bearer(mcpToken)).Want(t, 200)
		return id
	}
	execute := func() *h.Response { return agent.Execute("pay", `{"amount":900}`) }
	answer := later(execute)
	decide("approve")
	answer().Want(t, 200)

	stream := agent.Stream("pay", `{"amount":900}`) // which returns with the first keep-alive
	decide("approve")
	h.Contains(t, stream.Rest(), ": keep-alive", "event: data", `"messageId":"m"`, "event: done")

	answer = later(execute)
	id := decide("deny")
	h.Equal(t, "the id", answer().Refused(t, 403, "approval_denied").Text("approval_id"), id)
	b.agent.WantCalls(t, 2)
	h.Equal(t, "an agent's JWT approves", b.Post("/approvals/"+id+"/approve", "", h.Bearer(agent.JWT(""))).Status, 401)
}
