package e2e

import (
	"regexp"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheConsoleBlocksAndHandsOutKeys(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  quotas: [{name: daily, each: user, limit: 9, period: month}]")
	const name = "<b>ann</b>"
	stream := o.stream("open", o.issuer.As(name))
	for _, page := range []string{"/calls", "/blocks", "/keys", "/quotas"} {
		locked := o.Management().Get(page).Body
		h.Contains(t, locked, "management token")
		h.Lacks(t, locked, "ann", "daily")
	}
	o.Management().Post("/blocks", "action=block&kind=user&name=bob", asForm).Want(t, 401)

	b := signInToConsole(t, o.Gateway)
	for _, page := range []string{"/calls", "/quotas"} {
		h.Contains(t, b.Get(page).Want(t, 200).Body, "&lt;b&gt;ann&lt;/b&gt;")
	}
	block := func(pairs ...string) *h.Response {
		return b.Post("/blocks", formOn(t, b.Get("/blocks").Body, `value="block"`, append(pairs, "action", "block", "kind", "user", "name", name)...), asForm)
	}
	h.Contains(t, block("for", "soon").Want(t, 400).Body, "such as 30m", `value="soon"`)
	page := pageAfter(t, b, block())
	h.Contains(t, page, "Open calls ended: 1")
	wantEnd(t, stream, "blocked")
	h.Contains(t, pageAfter(t, b, b.Post("/blocks", formOn(t, page, `value="unblock"`, "action", "unblock"), asForm)), "Nothing is blocked")

	create := formOn(t, b.Get("/keys").Body, `value="create"`, "action", "create", "subject", "partner", "teams", "sales, support")
	secretOn := regexp.MustCompile(`snk_\w+`).FindString
	key := secretOn(b.Post("/keys", create, asForm).Want(t, 200).Body)
	h.Equal(t, "the key after a reload of the page", secretOn(b.Post("/keys", create, asForm).Body), key)
	h.Equal(t, "its teams", o.order("keys/list").Text("keys", 0, "teams"), `["sales","support"]`)
	h.Equal(t, "a second key", o.order("keys/list").Get("keys", 1), nil)
	next := secretOn(b.Post("/keys", formOn(t, b.Get("/keys").Body, `value="rotate"`, "action", "rotate", "grace", "0s"), asForm).Want(t, 200).Body)
	o.send("old", h.Bearer(key)).Want(t, 401)
	o.send("new", h.Bearer(next)).Want(t, 200)
	h.Lacks(t, pageAfter(t, b, b.Post("/keys", formOn(t, b.Get("/keys").Body, `value="rotate"`, "action", "revoke"), asForm)), next)
	o.send("new", h.Bearer(next)).Want(t, 401)
}

func TestAPagePastTheEndIsTheLast(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	h.Contains(t, s.admin.Get("/admin/console/people?page=9").Want(t, 200).Body, "<td")
	h.Contains(t, s.admin.Get("/admin/console/workspaces?page=9").Want(t, 200).Body, "Engineering")
}

func TestABlockedAdminCannotLiftTheirBlock(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	const blocks = "/admin/console/blocks"
	form := func(action string) string {
		return formOn(t, s.admin.Get(blocks).Want(t, 200).Body, `value="block"`, "action", action, "kind", "user", "name", "root@example.com")
	}
	h.Contains(t, s.admin.Post(blocks, form("block"), asForm).Want(t, 400).Body, "block yourself")
	lift, approver := form("unblock"), s.approver("root")
	approver.Get("/approvals/review/").Want(t, 200)

	s.Management().Post("/api/blocks/add", object("kind", "user", "name", "root@example.com"), h.Bearer(mcpToken)).Want(t, 200)
	h.Contains(t, s.admin.Post(blocks, lift, asForm).Want(t, 403).Body, "blocked this user")
	approver.Get("/approvals/review/").Want(t, 403)
}
