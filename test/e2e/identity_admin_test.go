package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestIdentityAdminCookie(t *testing.T) {
	t.Parallel()
	s := newSite(t, "logging: {audit: {sampling_rate: 0}}\n")
	ann, browser := s.join("ann", "owner"), s.Browser(t)
	signIn := func() *h.Response { return browser.Get(browser.Callback("/auth/admin/login/corp", h.Person("ann"))) }
	signIn().Want(t, 403)
	s.Get("/admin/users", ann.bearer).Want(t, 401)
	ask(s.admin, "PATCH /admin/users/"+ann.id, `{"is_admin":true}`).Want(t, 403)
	s.RecordOf(s.change("PATCH /admin/users/"+ann.id, `{"is_admin":true}`).Want(t, 200)).
		Want(t, "a2a.operation", "identity/users.update", "user_email", "root@example.com", "resource_id", ann.id)

	cookies := signIn().Want(t, 302).Header["Set-Cookie"]
	cookie := cookies[len(cookies)-1]
	h.Contains(t, cookie, "admin_token=", "HttpOnly", "SameSite=Strict", "Max-Age=3600", "Path=/")
	for path, shows := range map[string]string{
		"/auth/admin/me": "ann@", "/admin/stats": `"total_users":2`, "/admin/activity": "users.update", "/admin/users?search=ANN&page_size=1": `"total":1`,
		"/admin/users/" + ann.id: `"provider":"corp"`, "/admin/workspaces": `"member_count":2`, "/admin/workspaces/all": "Engineering",
		"/admin/system/health": "healthy", "/admin/system/settings": "RS256", "/admin/client-apps": appRedirect, "/admin/export/workspaces": ",eng,",
	} {
		body := browser.Get(path).Want(t, 200).Body
		h.Contains(t, body, shows)
		h.Lacks(t, body, h.ClientSecret)
	}
	s.change("PATCH /admin/users/"+ann.id, `{"is_admin":false}`).Want(t, 200)
	browser.Get("/admin/stats").Want(t, 403)
	s.change("PATCH /admin/users/"+ann.id, `{"is_admin":true}`).Want(t, 200)
	browser.Post("/auth/admin/logout", "", asScript).Want(t, 200)
	s.Get("/admin/stats", "Cookie: "+strings.Split(cookie, ";")[0]).Want(t, 401)
	signIn().Want(t, 302)
	s.change("PATCH /admin/users/"+ann.id, `{"is_active":false}`).Want(t, 200)
	browser.Get("/admin/stats").Want(t, 401)
}

func TestIdentityAppsAndKeys(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	for _, uri := range []string{"https://good@evil.example/cb", "https://", "https://*.example.com/cb", "null", "https://a.example/cb?x", "https://a.example/cb#", "javascript://a.example/", `https://a.example\.b.example/`} {
		s.change("POST /admin/client-apps", object("name", "A", "redirect_uris", []string{uri})).Want(t, 422)
	}
	for _, origin := range []string{"https://a.example/", "https://a.example?x", "https://good@evil.example", "https://*.example.com", "*", "null"} {
		s.change("POST /admin/service-apps", object("name", "A", "service_name", "a", "allowed_origins", []string{origin})).Want(t, 422)
	}
	s.change("PATCH /admin/client-apps/"+s.client, `{"redirect_uris":[null]}`).Want(t, 422)

	id, key := s.service("docs")
	works := func(key string) bool { return s.Get("/permissions/resource/docs/page/"+someID, key).Status != 401 }
	secret := strings.TrimPrefix(key, "X-Service-Key: ")
	h.Equal(t, "the key's form", len(strings.TrimPrefix(secret, "sk_")), 43)
	h.Lacks(t, s.admin.Get("/admin/service-apps").Body+s.admin.Get("/admin/service-apps/"+id).Body+s.Stdout.String(), secret)
	files, _ := filepath.Glob(filepath.Join(s.Dir, ".sentinel", "*.db*"))
	for _, file := range files {
		stored, _ := os.ReadFile(file)
		h.Equal(t, "the key is in "+file, strings.Contains(string(stored), secret), false)
	}
	h.Equal(t, "the first key", works(key), true)
	rotated := "X-Service-Key: " + s.change("POST /admin/service-apps/"+id+"/rotate-key", "").Want(t, 200).Text("api_key")
	h.Equal(t, "the two keys", []bool{works(key), works(rotated)}, []bool{false, true})
	s.change("PATCH /admin/service-apps/"+id, `{"is_active":false}`).Want(t, 200)
	h.Equal(t, "a deactivated app's", works(rotated), false)
}

func TestIdentityImportsAndExportsCSV(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	upload := func(step, file string) *h.Response {
		form := "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.csv\"\r\n\r\n" + file + "\r\n--b--\r\n"
		return s.admin.Post("/admin/import/csv/"+step, form, asScript, "Content-Type: multipart/form-data; boundary=b")
	}
	const file = "\uFEFFEmail;Name;Workspace Slug;Role\r\nann@example.com;=1+1;eng;Editor\r\nbad;B;eng;\r\ncat@example.com;C;nowhere;\r\n;;;\r\n"
	preview := upload("preview", file).Want(t, 200)
	h.Equal(t, "counts", preview.Text("valid_count")+" "+preview.Text("error_count"), "1 2")
	h.Equal(t, "users after a preview", s.admin.Get("/admin/users").Text("total"), "1")
	h.Contains(t, upload("execute", file).Want(t, 200).Body, `"users_created":1,"memberships_added":1`, "line 3: email", "line 4: there is no workspace")
	h.Contains(t, upload("execute", file).Body, `"users_created":0,"memberships_added":0`)
	h.Contains(t, s.admin.Get("/admin/export/users").Body, "ann@example.com,'=1+1,")
	upload("execute", strings.Repeat("x", 5<<20+1)).Want(t, 413)
	upload("execute", "a,b\n").Want(t, 400)
}

func TestIdentityCommandsWorkWithAndWithoutAServer(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	add := func(code int, noun string, flags ...string) h.JSON {
		return h.ParseJSON(h.Run(t, s.Dir, append([]string{"identity", noun, "add", "--json"}, flags...)...).Want(t, code).Stdout)
	}
	key := "X-Service-Key: " + add(0, "service", "--name", "docs").Text("api_key")
	s.mint(key, "root").Want(t, 200)
	s.Stop()
	s.client = add(0, "app", "--name", "A", "--redirect-uri", appRedirect).Text("id")
	hr := add(0, "workspace", "--slug", "hr").Text("id")
	ann := add(0, "member", "--workspace", "hr", "--email", "Ann@example.com", "--role", "owner").Text("id")
	add(1, "workspace", "--slug", "hr")
	add(1, "member", "--workspace", "nowhere", "--email", "ann@example.com")
	add(2, "app", "--name", "A", "--redirect-uri", "https://*.example.com")
	h.Run(t, s.Dir, "identity", "members").Want(t, 2, "unknown command")
	h.Run(t, s.Dir, "identity", "member", "remove").Want(t, 2, "unknown command")
	h.Run(t, s.Dir, "identity", "workspace", "add", "--slug", "ops").Want(t, 0, "id: ", `"a2a.operation":"identity/workspace.add"`)
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	h.Equal(t, "the user who signs in", s.session("ann", hr).id, ann)
}
