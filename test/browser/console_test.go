//go:build browser

package browser

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	h "github.com/sentinel/sentinel/test/harness"
)

const hostile = `<img src=x onerror="document.title='broken'">`

// inspect looks at the page on a wide light screen and on a narrow dark one.
func (b tab) inspect(name string) tab {
	b.t.Helper()
	backgrounds := map[string]bool{}
	for _, screen := range []struct {
		scheme string
		width  int64
	}{{"dark", 375}, {"light", 1280}} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
		})
		h.Must(b.t, err)
		b.do(chromedp.EmulateViewport(screen.width, 720)).shoot(name + "-" + screen.scheme)
		h.Equal(b.t, name+" scrolls sideways", b.eval("document.documentElement.scrollWidth > innerWidth"), "false")
		backgrounds[b.eval("getComputedStyle(document.body).backgroundColor")] = true
	}
	h.Equal(b.t, name+"'s backgrounds", len(backgrounds), 2)
	h.Equal(b.t, name+"'s images that are not ours", b.eval("document.querySelectorAll('main img').length"), "0")
	h.Equal(b.t, name+"'s fields with no label", b.eval(
		"[...document.querySelectorAll('input:not([type=hidden]),select,textarea')].filter(e => !e.labels.length && !e.ariaLabel).length"), "0")
	h.Equal(b.t, name+"'s loads from elsewhere", b.eval("performance.getEntriesByType('resource').filter(e => !e.name.startsWith(origin)).length"), "0")
	return b
}

func (b tab) signInWithToken() tab {
	b.t.Helper()
	return b.typeInto("[name=token]", "a-management-token\r").see("Sign out")
}

func TestTheConsoleInABrowser(t *testing.T) {
	agent := h.NewAgent(t)
	g := h.Serve(t, fmt.Sprintf(`agents:
  - {name: echo, url: '%s', poll_interval: 200ms}
  - {name: billing, url: 'http://127.0.0.1:%s', visibility: team, team_id: finance}
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security:
  auth: {mode: passthrough}
  policies:
    - {name: no-bots, priority: 1, effect: deny, conditions: {header: {User-Agent: 'bot*'}}}
    - {name: no-sends-at-night, priority: 2, effect: deny, mode: shadow, conditions: {method: message/send, time: {outside: '07:00-19:00'}}}
`, agent.URL, h.FreePort(t)))
	console := g.ManagementURL()
	b := newTab(t).open(console).see("No calls yet").inspect("empty")

	g.Post("/agents/echo/", h.Send("hi")).Want(t, 200)
	g.Post("/agents/echo/", h.Send("hi"), "User-Agent: bot/1", h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": hostile}))).Want(t, 403)
	b.see("rule no-bots", hostile).inspect("decisions") // with no reload
	b.typeInto("[name=q]", "no-bots\r").see("Clear").typeInto("#list a", "\r").see("was the first that matched", "Compiled to Rego").inspect("decision")

	agent.SetCard(strings.NewReplacer("A test agent.", strings.ReplaceAll(hostile, `"`, ""), `"1.0.0"`, `"2.0.0"`).Replace(h.DefaultCard))
	b.open(console).see("1 changed card").click("#health a").see("echo shows a changed card", "2.0.0", "unhealthy").inspect("agents")
	b.typeInto("[name=token]", "wrong\r").see("wrong token", "echo shows a changed card").inspect("wrong-token")
	b.signInWithToken().answer(false).click("[value=reject]")
	h.Contains(t, b.question(), "Reject this card of echo")
	b.click("[value=approve]").see("is approved").inspect("card-approved")
	h.Equal(t, "the card in force", g.Get("/agents/echo/.well-known/agent-card.json").Text("version"), "2.0.0")

	b.open(console+"/policy").typeInto("[name=headers]", "User-Agent: bot").typeInto("[name=user]", "ann\r").see(`deny by rule "no-bots"`)
	b.typeInto("summary", "\r").see("1 hit", "_tier_1 contains", "lint finding").inspect("policy")
}

func TestAnAdminSignsInToTheConsole(t *testing.T) {
	dir, port := t.TempDir(), h.FreePort(t)
	issuer := "http://localhost:" + port // another site than the provider's, as strict cookies need to be tested
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: %s
listen: {port: %s}
agents: [{name: echo, url: '%s'}]
security: {auth: {mode: jwt}}
agent_auth: {enabled: true, capabilities: [{name: ask, skill: echo, risk: low}]}
identity:
  dev: true
  admin_emails: [ada@example.com]
  providers: [{name: corp, issuer: '%s', client_id: web-client, client_secret: test-secret}]
`, issuer, port, h.NewAgent(t).URL, h.StartNode(t, "idp.mjs", "REDIRECT_URI="+issuer+"/auth/admin/callback/corp "+issuer+"/auth/callback/corp")))
	g := h.ServeIn(t, dir, nil)
	g.URL = issuer
	console := issuer + "/admin/console/"
	b := newTab(t).open(console+"people?q=ada").inspect("admin-sign-in").signInAs("ada").see("Revoke tokens", "ada@example.com").inspect("people")
	h.Equal(t, "the page after signing in", b.eval("location.href"), console+"people?q=ada")
	for range 60 { // more than an address's burst
		h.Equal(t, "the heading", b.open(console+"workspaces").eval("document.querySelector('h1').innerText"), "Workspaces")
	}
	b.see("No workspaces yet").typeInto("[name=slug]", "Eng Team\r").see("Slug: expected").inspect("form-error")
	h.Equal(t, "what was typed", b.eval("document.querySelector('[name=slug]').value"), "Eng Team")
	b.open(console+"workspaces").typeInto("[name=slug]", "eng\r").see("The workspace eng is added", "Team in rules").inspect("workspaces")
	b.click("td a").see("Add a member").typeInto("[name=email]", "new@example.com\r").see("new@example.com is added as editor").inspect("workspace")
	b.open(console+"blocks").answer(true).typeInto("input[name=name]:not([type=hidden])", "new@example.com\r").see("new@example.com is blocked")
	b.open(console + "people").see("blocked").inspect("people-blocked")
	b.open(console + "history").see("user new@example.com").inspect("history-changes")

	b.open(console+"apps").typeInto("[aria-label=Name]", "Shop").typeInto("[aria-label='Redirect URIs']", "https://a.example/cb, https://b.example/cb")
	b.do(chromedp.DoubleClick(chromedp.CSS("[value=add-client]"))).see("Shop is added").typeInto("summary", "\r").see("one a line")
	h.Equal(t, "the apps", b.eval("document.querySelectorAll('tbody tr').length"), "1")
	b.inspect("apps-edit").typeInto("[aria-label='Service name']", "docs\r").see("shown only this once")
	first := b.eval("document.querySelector('.secret code').innerText")
	b.answer(true).click("[value=rotate]")
	shownKey := func() string {
		return b.eval("document.readyState === 'complete' && document.querySelector('.secret code').innerText")
	}
	h.Eventually(t, "another key is shown", func() bool { return strings.HasPrefix(shownKey(), "sk_") && shownKey() != first })
	rotated := shownKey()
	b.eval("navigator.clipboard.writeText = async (text) => { sessionStorage.copied = text }")
	b.click(".secret [data-copy]").see("Copied").inspect("apps")
	h.Equal(t, "what was copied", b.eval("sessionStorage.copied"), rotated)
	b.reload().see(rotated)

	b.open(console + "connected").see("No agent is connected")
	asking := h.Claims{"name": hostile, "mode": "autonomous", "capabilities": []string{"ask"}}
	g.NewHost().RegisterWith(asking).Registration.Want(t, 200)
	b.open(console + "connected").click("a.button").see("Continue with corp").click("a.primary").see("on its own").click("[value=approve]").see("Approved")
	g.NewHost().RegisterWith(asking).Registration.Want(t, 200)
	b.click("main a").see("Waiting for approval", "Revoke host", hostile).inspect("connected")
	b.click(".account button").see("This console is for the gateway's admins").open(issuer + "/device").see("Continue with corp")
}
