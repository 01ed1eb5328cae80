package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestIdentityWorkspaceRoles(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	root, admin, editor := s.session("root", s.eng), s.join("ada", "admin"), s.join("eda", "editor")
	s.code("new")
	eng := "/workspaces/" + s.eng
	s.Post("/workspaces", object("name", "HR", "slug", "hr"), admin.bearer).Want(t, 403)
	s.Post("/workspaces", object("name", "HR", "slug", "eng/ops"), root.bearer).Want(t, 422)
	s.Post("/workspaces", object("name", "HR", "slug", "eng"), root.bearer).Want(t, 409)
	hr := s.Post("/workspaces", object("name", "HR", "slug", "hr"), root.bearer).Want(t, 201).Text("id")
	foreign := s.change("POST /admin/workspaces/"+hr+"/groups", `{"name":"g"}`).Want(t, 201).Text("id")
	group := eng + "/groups/" + s.Post(eng+"/groups", `{"name":"g"}`, admin.bearer).Want(t, 201).Text("id")
	for _, step := range []struct {
		who           session
		request, body string
		status        int
		shows         string
	}{
		{root, "GET /workspaces/" + hr, "", 403, ""},
		{root, "GET /workspaces/x", "", 422, ""},
		{editor, "GET /workspaces", "", 200, `"slug":"eng"`},
		{editor, "GET " + eng + "/members?q=ADA&limit=1", "", 200, "ada@"},
		{editor, "GET " + eng + "/members?q=%25", "", 200, "[]"},
		{editor, "PATCH /users/me", `{"name":"Eda","is_admin":true}`, 200, `"is_admin":false`},
		{editor, "PATCH /users/me", `{"avatar_url":"javascript:alert(1)"}`, 422, ""},
		{editor, "PATCH " + eng, `{"name":"Mine"}`, 403, ""},
		{editor, "PATCH " + eng + "/members/" + editor.id, `{"role":"admin"}`, 403, ""},
		{editor, "POST " + group + "/members/" + editor.id, "", 403, ""},
		{admin, "PATCH " + eng, `{"description":"d"}`, 200, `"name":"Engineering"`},
		{admin, "POST " + eng + "/members/invite", `{"email":"new@example.com","role":"owner"}`, 403, ""},
		{admin, "POST " + eng + "/members/invite", `{"email":"nobody@example.com"}`, 404, ""},
		{admin, "POST " + eng + "/members/invite", `{"email":"new@example.com"}`, 201, "viewer"},
		{admin, "POST " + eng + "/members/invite", `{"email":"new@example.com"}`, 409, ""},
		{admin, "PATCH " + eng + "/members/" + admin.id, `{"role":"owner"}`, 403, ""},
		{admin, "DELETE " + eng + "/members/" + root.id, "", 403, ""},
		{admin, "POST " + eng + "/groups", `{"name":"g"}`, 409, ""},
		{admin, "POST " + eng + "/groups", `{"name":"h"}`, 201, ""},
		{admin, "PATCH " + group, `{"name":"h"}`, 409, ""},
		{admin, "PATCH " + group, `{"name":"i"}`, 200, `"name":"i"`},
		{admin, "POST " + group + "/members/" + someID, "", 400, ""},
		{admin, "POST " + group + "/members/" + editor.id, "", 201, ""},
		{editor, "GET " + group + "/members", "", 200, "eda@"},
		{admin, "DELETE " + eng + "/groups/" + foreign, "", 404, ""},
		{admin, "DELETE " + group, "", 204, ""},
		{admin, "DELETE " + eng, "", 403, ""},
		{root, "DELETE " + eng + "/members/" + root.id, "", 400, ""},
		{root, "PATCH " + eng + "/members/" + root.id, `{"role":"admin"}`, 400, ""},
		{root, "PATCH " + eng + "/members/" + admin.id, `{"role":"viewer"}`, 200, "viewer"},
		{admin, "PATCH " + eng, `{"name":"Mine"}`, 403, ""},
		{root, "DELETE " + eng, "", 204, ""},
	} {
		if resp := ask(s.Gateway, step.request, step.body, step.who.bearer); resp.Status != step.status || !strings.Contains(resp.Body, step.shows) {
			t.Errorf("%s %s: got %d %s, want %d %s", step.request, step.body, resp.Status, resp.Body, step.status, step.shows)
		}
	}
	s.call(echo, editor.bearer).Want(t, 401)
}

func TestIdentityResourcePermissions(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	owner, viewer, admin := s.join("olga", "editor"), s.join("vic", "viewer"), s.join("ada", "admin")
	_, key := s.service("docs")
	_, otherKey := s.service("other")
	named := func(more ...any) string {
		return object(append(more, "service_name", "docs", "resource_type", "page", "resource_id", someID)...)
	}
	may := func(who session) string {
		results := s.Post("/permissions/check", `{"checks":[`+named("action", "view")+","+named("action", "edit")+`]}`, key, who.bearer).Want(t, 200)
		listed := s.Post("/permissions/accessible", named("action", "view", "workspace_id", s.eng, "limit", 5), key, who.bearer).Want(t, 200)
		h.Equal(t, "listed", fmt.Sprint(listed.Text("resource_ids", 0) == someID), results.Text("results", 0, "allowed"))
		return results.Text("results", 0, "allowed") + " " + results.Text("results", 1, "allowed")
	}
	h.Equal(t, "unregistered", may(admin), "false false")
	s.Post("/permissions/register", named("workspace_id", s.eng, "owner_id", owner.id)).Want(t, 401)
	s.Post("/permissions/register", named("workspace_id", s.eng, "owner_id", owner.id), otherKey).Want(t, 403)
	s.Post("/permissions/register", named("workspace_id", s.eng, "owner_id", someID), key).Want(t, 400)
	made := s.Post("/permissions/register", named("workspace_id", s.eng, "owner_id", owner.id), key).Want(t, 201)
	h.Equal(t, "a repeat", s.Post("/permissions/register", named("workspace_id", s.eng, "owner_id", viewer.id), key).Body, made.Body)
	record := "/permissions/" + made.Text("id")
	h.Equal(t, "open to the workspace", may(viewer), "true false")
	ask(s.Gateway, "PATCH "+record+"/visibility", `{"visibility":"private"}`, otherKey).Want(t, 403)
	ask(s.Gateway, "PATCH "+record+"/visibility", `{"visibility":"private"}`, key).Want(t, 200)
	h.Equal(t, "private", []string{may(viewer), may(owner), may(admin)}, []string{"false false", "true true", "true true"})

	grant := func(kind, id, permission string) string {
		return object("grantee_type", kind, "grantee_id", id, "permission", permission)
	}
	s.Post(record+"/share", grant("user", viewer.id, "edit"), key, viewer.bearer).Want(t, 403)
	s.Post(record+"/share", grant("group", viewer.id, "edit"), key, owner.bearer).Want(t, 400)
	s.Post(record+"/share", grant("user", viewer.id, "view"), key, owner.bearer).Want(t, 201)
	h.Equal(t, "shared", may(viewer), "true false")
	const byName = "/permissions/resource/docs/page/" + someID
	h.Lacks(t, s.Get(byName, key).Want(t, 200).Body, "@example.com")
	h.Contains(t, s.Get(byName+"/enriched", key).Want(t, 200).Body, `"grantee_email":"vic@example.com"`, `"owner_name":"olga"`)
	ask(s.Gateway, "DELETE "+record+"/share", grant("user", viewer.id, "view"), key).Want(t, 200)

	group := s.change("POST /admin/workspaces/"+s.eng+"/groups", `{"name":"g"}`).Text("id")
	s.change("POST /admin/groups/"+group+"/members/"+viewer.id, "").Want(t, 201)
	s.change("POST /admin"+record+"/share", grant("group", group, "edit")).Want(t, 201)
	h.Equal(t, "before and after a new token", []string{may(viewer), may(s.session("vic", s.eng))}, []string{"false false", "true true"})

	h.Equal(t, "an admin's list", s.Post("/permissions/accessible", named("action", "edit", "workspace_id", s.eng), key, admin.bearer).Body,
		`{"has_full_access":true,"resource_ids":[]}`)
	s.Post("/permissions/accessible", named("action", "edit", "workspace_id", someID), key, admin.bearer).Want(t, 403)
	s.Post("/permissions/check", `{"checks":[`+named("action", "view")+`]}`, otherKey, admin.bearer).Want(t, 403)
	s.Post("/permissions/check", `{"checks":[]}`, key).Want(t, 401)
	s.Post("/permissions/check", `{"checks":[`+strings.Repeat(named("action", "view")+",", 100)+named("action", "view")+`]}`, key, admin.bearer).Want(t, 422)
	h.Equal(t, "listed for admins", s.admin.Get("/admin/permissions?service_name=docs").Text("total"), "1")
	ask(s.Gateway, "DELETE "+byName, "", key).Want(t, 204)
	s.Get(byName, key).Want(t, 404)
}

func TestIdentityActionRoles(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	ann := s.join("ann", "viewer")
	_, key := s.service("reports")
	s.Post("/roles/actions/register", `{"service_name":"reports","actions":[{"action":"Export All"}]}`, key).Want(t, 422)
	s.Post("/roles/actions/register", `{"service_name":"billing","actions":[]}`, key).Want(t, 403)
	action := s.Post("/roles/actions/register", `{"service_name":"reports","actions":[{"action":"report:export"}]}`, key).Want(t, 201).Text(0, "id")
	check := func() string {
		return s.Post("/roles/check-action", object("service_name", "reports", "action", "report:export", "workspace_id", s.eng), key, ann.bearer).Want(t, 200).Body
	}
	role := "/admin/roles/" + s.change("POST /admin/workspaces/"+s.eng+"/roles", `{"name":"Analyst"}`).Want(t, 201).Text("id")
	s.change("POST "+role+"/actions", object("service_action_ids", []string{action})).Want(t, 201)
	h.Equal(t, "without the role", check(), `{"allowed":false,"roles":[]}`)
	s.change("POST "+role+"/members/"+ann.id, "").Want(t, 201)
	h.Equal(t, "with it", check(), `{"allowed":true,"roles":["Analyst"]}`)
	h.Equal(t, "held", s.Get("/roles/user-actions?service_name=reports&workspace_id="+s.eng, key, ann.bearer).Text("actions"), `["report:export"]`)
	h.Equal(t, "in a token", tokenPart(s.mint(key, "ann").Text("authz_token"), 1).Text("actions"), `["report:export"]`)
	s.RecordOf(s.Get("/a2a", ann.bearer)).Want(t, "a2a.auth.teams", `["eng"]`)
	s.change("DELETE "+role+"/actions/"+action, "").Want(t, 204)
	h.Equal(t, "withdrawn", check(), `{"allowed":false,"roles":[]}`)
}
