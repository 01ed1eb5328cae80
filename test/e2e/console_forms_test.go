package e2e

import (
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheManagementTokenIsEnteredOnce(t *testing.T) {
	t.Parallel()
	const locked, unlocked = "needs the management token", "No call is waiting"
	g, _ := serveEcho(t, open+withMCP)
	console := g.Management()
	page := console.Get("/approvals?cursor=").Want(t, 200).Body
	signIn := func(token string, more ...string) *h.Response {
		return console.Post("/sign-in", formOn(t, page, "Management token", append(more, "token", token)...), asForm)
	}
	h.Contains(t, signIn("wrong").Want(t, 401).Body, "wrong token", "<h1>Approvals</h1>", locked)
	h.Lacks(t, signIn(mcpToken, "back", "//elsewhere.example/").Want(t, 303).Header.Get("Location"), "elsewhere")

	answer := signIn(mcpToken).Want(t, 303)
	cookie, err := http.ParseSetCookie(answer.Header.Get("Set-Cookie"))
	h.Must(t, err)
	base, sent := cookie.Path, "Cookie: "+cookie.Name+"="+cookie.Value
	h.Equal(t, "where it leads", answer.Header.Get("Location"), base+"/approvals?cursor=")
	h.Equal(t, "the cookie is kept from scripts and other sites", cookie.HttpOnly && cookie.SameSite == http.SameSiteStrictMode, true)
	shown := console.Get(base+"/approvals", sent).Want(t, 200).Body
	h.Contains(t, shown, unlocked, `href="`+base+`/agents"`)
	h.Lacks(t, shown+g.Stdout.String()+g.Stderr.String(), mcpToken, cookie.Value)

	h.Contains(t, console.Get("/approvals", sent).Body, locked)
	h.Equal(t, "a copied link leads to", console.Get(base+"/approvals").Want(t, 303).Header.Get("Location"), "/approvals")
	console.Post(base+"/approvals", "action=deny&id=x", asForm).Want(t, 401)
	console.Post(base+"/approvals", "action=deny&id=x", asForm, sent).Want(t, 404)
	console.Post("/api/approvals/list", "{}", sent).Want(t, 401)
	console.Post(base+"/sign-out", "", asForm, sent).Want(t, 303)
	console.Get(base+"/approvals", sent).Want(t, 303)

	browser := signInToConsole(t, g)
	h.Contains(t, browser.Get("/approvals").Want(t, 200).Body, unlocked)
	reloadWith(t, g, strings.Replace(open+withMCP, mcpToken, "another-management-token", 1))
	browser.Get("/approvals").Want(t, 303)
}

func TestARepeatedFormChangesNothing(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	const apps, keyShown = "/admin/console/apps", `<code>(sk_[\w-]{43})</code>`
	page := s.admin.Get(apps).Body
	addService, addClient := formOn(t, page, "add-service", "action", "add-service", "name", "docs"),
		formOn(t, page, "add-client", "action", "add-client", "name", "Twice", "redirect_uris", "https://twice.example/cb")
	var answers [4]*h.Response
	var clicks sync.WaitGroup
	for i := range answers {
		clicks.Go(func() {
			answers[i] = s.admin.Post(apps, addService, asForm)
			s.admin.Post(apps, addClient, asForm)
		})
	}
	clicks.Wait()
	first := found(t, keyShown, answers[0].Body)
	for _, answer := range answers {
		h.Contains(t, answer.Want(t, 200).Body, first, "data-copy")
	}
	page = s.admin.Get(apps).Body
	h.Equal(t, "client apps of that name", strings.Count(page, "<b>Twice</b>"), 1)
	h.Lacks(t, page, first)

	rotate := formOn(t, page, "Rotate key", "action", "rotate")
	second := found(t, keyShown, s.admin.Post(apps, rotate, asForm).Want(t, 200).Body)
	h.Equal(t, "the key after a reload", found(t, keyShown, s.admin.Post(apps, rotate, asForm).Want(t, 200).Body), second)
	s.Post("/permissions/register", "{}", "X-Service-Key: "+first).Want(t, 401)
	s.Post("/permissions/register", "{}", "X-Service-Key: "+second).Want(t, 422)

	// Six minutes pass.
	_, err := openSQLite(t, filepath.Join(s.Dir, ".sentinel/sentinel.db")).ExecContext(t.Context(), `UPDATE sent_forms SET expires = expires - 360000`)
	h.Must(t, err)
	late := pageAfter(t, s.admin, s.admin.Post(apps, rotate, asForm))
	h.Contains(t, late, "The key is no longer shown", "rotate it")
	h.Lacks(t, late, second)
	s.Post("/permissions/register", "{}", "X-Service-Key: "+second).Want(t, 422)

	old, _ := url.ParseQuery(rotate)
	old.Set("nonce", "1700000000000-A")
	h.Contains(t, s.admin.Post(apps, old.Encode(), asForm).Want(t, 409).Body, "too old")
}
