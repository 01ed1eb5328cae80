//go:build browser

package browser

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	h "github.com/sentinel/sentinel/test/harness"
)

// forward passes connections from another local port to target, as ssh and kubectl do, and returns its URL.
func forward(t *testing.T, target string) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	h.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", strings.TrimPrefix(target, "http://")); err == nil {
				go pass(far, near)
				go pass(near, far)
			}
		}
	}()
	return "http://" + listener.Addr().String()
}

func TestTheConsoleStaysLiveAndSignedInThroughAPortForward(t *testing.T) {
	agent := h.NewAgent(t)
	g := h.Serve(t, fmt.Sprintf(`agents: [{name: echo, url: '%s', poll_interval: 200ms, health_check: {interval: 200ms}}]
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security: {auth: {mode: passthrough}}
`, agent.URL))
	console := forward(t, g.ManagementURL())
	h.Run(t, g.Dir, "status", "--url", console).Want(t, 0, "1 of 1 healthy")
	h.Run(t, g.Dir, "approvals", "list", "--url", console, "--token", "a-management-token").Want(t, 0)
	callAs := func(name string) {
		g.Post("/agents/echo/", h.Send("hi"), h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": name}))).Want(t, 200)
	}
	callAs("first-caller")
	b := newTab(t).open(console + "/?outcome=allowed").click("a.account").see("needs the management token").inspect("sign-in-with-token")
	b.signInWithToken().see("first-caller")
	signedIn := b.eval("location.href")
	h.Contains(t, signedIn, console+"/s/", "?outcome=allowed")

	b.click("#list th")
	callAs("second-caller")
	b.see("second-caller").eval("getSelection().selectAllChildren(document.querySelector('#list td'))")
	callAs("third-caller")
	b.see("paused while text is selected").eval("getSelection().removeAllRanges()")
	b.see("third-caller")

	// A card that is being read is never swapped for another.
	b.click("nav [href$='/agents']").see("configured")
	agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", "The first change", 1))
	b.see("The first change")
	agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", "The second change", 1))
	b.see("paused: reload", "The first change").click("[value=approve]").see("another card is pending", "The second change").inspect("card-superseded")
	b.answer(true).click("[value=reject]").see("is rejected")
	agent.Close()
	b.see("unhealthy")

	var leaked atomic.Bool
	neighbour := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { leaked.CompareAndSwap(false, len(r.Cookies()) > 0) }))
	defer neighbour.Close()
	b.open(neighbour.URL + "/").open(neighbour.URL + "/s/")
	h.Equal(t, "another local server got a cookie", leaked.Load(), false)
	newTab(t).open(signedIn).see("Sign in", "third-caller")
	b.open(signedIn).click(".account button").see("Sign in")
}

func TestASlowDoubleClickApprovesOneCall(t *testing.T) {
	g := h.Serve(t, `agents: [{name: billing, url: '`+h.NewAgent(t).URL+`'}]
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security:
  approvals: {wait: 0s}
  policies: [{name: all, effect: approve, approvers: {team: [leads]}}]
`)
	for _, text := range []string{"one", "two"} {
		g.Post("/agents/billing/", h.Send(text), h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": "ann"}))).Want(t, 403, "approval_pending")
	}
	b := newTab(t).open(g.ManagementURL() + "/approvals").signInWithToken().click("[value=approve]").see("is approved")
	h.Contains(t, b.eval("sessionStorage.click"), "[")
	// The first click is put where the next call's button now is, and the page's clock stands still just after it.
	b.eval(`(() => {
		const button = document.querySelector("[value=approve]"), at = Math.floor(performance.timeOrigin) - 1;
		button.scrollIntoView();
		const box = button.getBoundingClientRect();
		sessionStorage.click = JSON.stringify([box.x + box.width / 2, box.y + box.height / 2, at]);
		Date.now = () => at + 700;
		addEventListener("click", (click) => { sessionStorage.ignored = click.defaultPrevented });
	})()`)
	b.do(chromedp.Click(chromedp.CSS("[value=approve]")))
	h.Equal(t, "the second click is ignored", b.eval("sessionStorage.ignored"), "true")
}
