package e2e

import (
	"html"
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const adminConsole = "/admin/console"

// submit sends the form of an admin's page that contains marker.
func (s *site) submit(page, marker string, pairs ...string) *h.Response {
	s.t.Helper()
	path, _, _ := strings.Cut(adminConsole+page, "?")
	return s.admin.Post(path, formOn(s.t, s.admin.Get(adminConsole+page).Want(s.t, 200).Body, marker, pairs...), asForm)
}

func TestIdentityAdminsManageAppsAndMembersInPlace(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	refused := s.submit("/apps", "add-client", "action", "add-client", "name", "<Shop>", "redirect_uris", "https://a.example/cb, nowhere").Want(t, 422).Body
	h.Contains(t, found(t, `(?s)id="at-new-client"(.*?)</form>`, refused), "Redirect URIs, number 2: expected", `value="&lt;Shop&gt;"`, "cb, nowhere")
	redirects := func() string { return s.admin.Get("/admin/client-apps/" + s.client).Text("redirect_uris") }
	saved := s.submit("/apps", `value="save"`, "action", "save", "name", "Shop", "redirect_uris", "https://a.example/cb,https://b.example/x,y;\r\nhttps://c.example/,")
	h.Contains(t, pageAfter(t, s.admin, saved), "Shop is saved.")
	h.Equal(t, "the URIs", redirects(), `["https://a.example/cb","https://b.example/x,y","https://c.example/"]`)
	h.Contains(t, pageAfter(t, s.admin, s.submit("/apps", `value="delete"`, "action", "delete")), "Shop is deleted.")
	s.admin.Get("/admin/client-apps/"+s.client).Want(t, 404)
	s.submit("/apps", "add-service", "action", "add-service", "name", "docs").Want(t, 200)
	s.submit("/apps", "Rotate key", "action", "delete").Want(t, 303)
	h.Equal(t, "the service apps", s.admin.Get("/admin/service-apps").Body, "[]")

	workspace := "/workspace?id=" + s.eng
	add := func() *h.Response {
		return s.submit(workspace, "Add a member", "action", "add", "email", "Emile@example.com", "role", "editor")
	}
	s.RecordOf(add().Want(t, 303)).Want(t, "a2a.operation", "identity/members.add", "user_email", "root@example.com")
	h.Contains(t, add().Want(t, 409).Body, "a member already", `value="Emile@example.com"`)
	agent := s.NewHost().Register("balance")
	s.approver("emile", h.Claims{"name": "Émile Жуков"}).approve(agent.Code, "balance").Want(t, 200)
	agent.Execute("balance", "{}").Want(t, 200)
	for _, search := range []string{"émile", "ÉMILE ", " жуков", "emile@example.com ", "e\u0301mile  Ж"} {
		for _, page := range []string{adminConsole + "/people?q=", adminConsole + workspace + "&q=", "/admin/users?search="} {
			h.Contains(t, s.admin.Get(page+url.QueryEscape(search)).Want(t, 200).Body, "Émile")
		}
	}
	h.Contains(t, s.admin.Get(adminConsole+"/people?q="+url.QueryEscape("'абвгдеёжзийклмнопрстуфхцчшщъыьэюяαβγδεζηθικλμνξοπρςστ")).Want(t, 200).Body, "Nobody matches")

	h.Contains(t, s.admin.Get(adminConsole+"/workspaces").Body, `data-label="Members"`)
	emile := s.admin.Get("/admin/users?search=emile").Text("items", 0, "id")
	marked := func(page string) bool {
		return strings.Contains(s.admin.Get(adminConsole+page).Want(t, 200).Body, ">blocked<")
	}
	for name, kind := range map[string]string{emile: "user", "EMILE@example.com": "user", agent.ID: "agent"} {
		block := object("kind", kind, "name", name)
		s.Management().Post("/api/blocks/add", block, h.Bearer(mcpToken)).Want(t, 200)
		h.Equal(t, "People marks "+name, marked("/people"), kind == "user")
		h.Equal(t, "the workspace marks "+name, marked(workspace), kind == "user")
		h.Equal(t, "Connected agents marks "+name, marked("/connected"), true)
		s.Management().Post("/api/blocks/remove", block, h.Bearer(mcpToken)).Want(t, 200)
	}
	h.Equal(t, "an agent is still marked", marked("/connected"), false)

	deactivated := s.submit("/people?page=1&q=emile", "Revoke tokens", "action", "deactivate")
	h.Contains(t, deactivated.Header.Get("Location"), adminConsole+"/people?", "page=1&q=emile#at-")
	h.Contains(t, pageAfter(t, s.admin, deactivated), "Émile Жуков is deactivated.")
	h.Contains(t, s.admin.Get(adminConsole+workspace).Body, ">inactive<")
	connected := s.admin.Get(adminConsole + "/connected").Body
	h.Contains(t, connected, "its user is deactivated", ">revoked<")
	h.Lacks(t, connected, ">active<")
}

func TestIdentityAdminsSignInToThePageAskedForAndOutOfAll(t *testing.T) {
	t.Parallel()
	s := newSite(t, "  rate_limit: {admin_login: 20}\nagent_auth: {enabled: true}\n", "{auth: {mode: jwt}}")
	browser := s.Browser(t)
	link := html.UnescapeString(found(t, `href="[^"]*(/auth/admin/login/corp[^"]*)"`, browser.Get(adminConsole+"/people?q=a+b").Want(t, 401).Body))
	h.Contains(t, browser.Get(browser.Callback(link, h.Person("ann"))).Want(t, 403).Body, "not one of", s.URL+adminConsole+`/people?q=a+b">Start again`)
	signIn := func() string {
		next := browser.Get(browser.Callback(link, h.Person("root"))).Want(t, 302).Header.Get("Location")
		browser.Get(browser.Callback("/device/sign-in?provider=corp", h.Person("root"))).Want(t, 302)
		return browser.Visit(next).Header.Get("Refresh")
	}
	h.Equal(t, "where the sign-in leads", signIn(), "0; url="+s.URL+adminConsole+"/people?q=a+b")
	for _, next := range []string{"//elsewhere.example", "/../../device", "@elsewhere.example", `/\elsewhere`} {
		h.Equal(t, "where "+next+" leads", s.Get("/auth/admin/signed-in?next="+url.QueryEscape(next)).Header.Get("Refresh"), "0; url="+s.URL+adminConsole+"/")
	}
	for range 100 { // twice the burst of an address
		browser.Get(adminConsole+"/people").Want(t, 200)
	}

	site, _ := url.Parse(s.URL)
	var copied string
	for _, from := range []string{adminConsole, "/device"} {
		signIn()
		copied = "Cookie: "
		for _, cookie := range browser.Client.Jar.Cookies(site) {
			copied += cookie.String() + "; "
		}
		browser.Post(from+"/sign-out", formOn(t, browser.Get(from+"/apps").Body, "Sign out"), asForm).Want(t, 303)
		s.Get(adminConsole+"/", copied).Want(t, 401)
		h.Contains(t, s.Get("/device/apps", copied).Body, "<h1>Sign in</h1>")
	}
	h.Eventually(t, "a cookie that was revoked meets the address's limit", func() bool { return s.Get(adminConsole+"/", copied).Status == 429 })
}

func TestAgentAuthTheApprovalPageSaysWhatIsGranted(t *testing.T) {
	t.Parallel()
	s := newSite(t, "agent_auth:\n  enabled: true\n  capabilities: [{name: balance, agent: echo, skill: echo, risk: low, "+
		"input: {properties: {account: {type: string}, months: {type: number}}}}]\n")
	s.join("ann", "editor")
	ann, host := s.approver("ann"), s.NewHost()
	agent := host.Register(h.Limited("balance", `{"account":"José","months":{"max":3}}`))
	page := ann.Get("/device?code=" + agent.Code).Body
	h.Contains(t, page, "account is &#34;José&#34;")
	for range 2 {
		h.Contains(t, ann.Post("/device", formOn(t, page, "Approve", "decision", "approve", "capability", "balance"), asForm).Want(t, 200).Body, "<h1>Approved")
	}

	raised := agent.Request(h.Limited("balance", `{"months":{"max":99}}`)).Want(t, 200).Text("approval", "user_code")
	h.Contains(t, ann.Get("/device?code="+raised).Body, "It holds this now", "months is at most 3", "months is at most 99")
	h.Contains(t, s.admin.Get(adminConsole+"/connected").Body, "it holds:")
	ann.submit("/device", url.Values{"code": {raised}}).Want(t, 400)
	nothing := ann.approve(raised).Want(t, 200).Body
	h.Contains(t, nothing, "Nothing was granted")
	h.Lacks(t, nothing, "Approved")
}
