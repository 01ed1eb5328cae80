package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// wantFields requires an object to have each of the names, though perhaps as null.
func wantFields(t *testing.T, value any, names string) {
	t.Helper()
	fields, _ := value.(map[string]any)
	for name := range strings.FieldsSeq(names) {
		if _, has := fields[name]; !has {
			t.Errorf("%s is not among %v", name, slices.Sorted(maps.Keys(fields)))
		}
	}
}

func TestIdentityTokensHaveTheClaimsThatSDKsRead(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	_, key := s.service("docs")
	pair, minted := s.exchange(s.code("root"), s.eng), s.mint(key, "root")
	h.Equal(t, "lives", []string{pair.Text("token_type"), pair.Text("expires_in"), minted.Text("expires_in")}, []string{"bearer", "900", "300"})
	admin := s.adminToken()
	for _, token := range []struct {
		compact, kind, claims string
		life                  float64
	}{
		{pair.Text("access_token"), "access sentinel:access", "email name wid wslug wrole groups", 900},
		{pair.Text("refresh_token"), "refresh sentinel:refresh", "fid", 7 * 24 * 3600},
		{admin, "admin_access sentinel:admin", "email name admin", 3600},
		{minted.Text("authz_token"), "authz sentinel:authz", "idp_sub svc wid wslug wrole actions", 300},
	} {
		claims := tokenPart(token.compact, 1)
		wantFields(t, claims.Value, "iss sub jti "+token.claims)
		h.Equal(t, "kind", tokenPart(token.compact, 0).Text("alg")+" "+claims.Text("type")+" "+claims.Text("aud"), "RS256 "+token.kind)
		h.Equal(t, token.kind+" life", claims.Get("exp").(float64)-claims.Get("iat").(float64), token.life)
	}
	key0 := s.Get("/.well-known/jwks.json").Get("keys", 0).(map[string]any)
	h.Equal(t, "the thumbprint", tokenPart(admin, 0).Text("kid"), h.Challenge(object("e", key0["e"], "kty", "RSA", "n", key0["n"])))
}

func TestIdentityAnswersHaveTheFieldsThatSDKsRead(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	root := s.session("root", s.eng)
	id, key := s.service("docs")
	answer := func(request, body string, status int) *h.Response {
		t.Helper()
		return ask(s.Gateway, request, body, root.bearer, key).Want(t, status)
	}
	h.Equal(t, "providers", s.Get("/auth/providers").Body, `{"providers":["corp","weak"]}`)
	wantFields(t, s.Get("/auth/workspaces?code="+s.code("root")).Get(0), "id name slug role")
	wantFields(t, s.Get("/users/me").Want(t, 401).Value, "detail")

	minted := s.mint(key, "root")
	wantFields(t, minted.Value, "user workspaces workspace authz_token expires_in")
	wantFields(t, minted.Get("user"), "id email name")
	wantFields(t, minted.Get("workspace"), "id slug role")

	eng := "/workspaces/" + s.eng
	wantFields(t, answer("GET /users/me", "", 200).Value, "id email name avatar_url is_active created_at")
	wantFields(t, answer("GET /workspaces", "", 200).Get(0), "id slug name description created_by created_at")
	wantFields(t, answer("GET "+eng, "", 200).Value, "id slug name description created_by created_at")
	wantFields(t, answer("GET "+eng+"/members", "", 200).Get(0), "user_id email name avatar_url role joined_at")
	answer("GET "+eng+"/members?limit=51", "", 422)
	group := eng + "/groups/" + answer("POST "+eng+"/groups", `{"name":"g"}`, 201).Text("id")
	wantFields(t, answer("GET "+eng+"/groups", "", 200).Get(0), "id workspace_id name description created_by created_at")
	answer("POST "+group+"/members/"+root.id, "", 201)
	wantFields(t, answer("GET "+group+"/members", "", 200).Get(0), "user_id email name added_at")

	const page = `"service_name":"docs","resource_type":"page","resource_id":"` + someID + `"`
	record := "/permissions/" + answer("POST /permissions/register", `{`+page+`,"workspace_id":"`+s.eng+`","owner_id":"`+root.id+`"}`, 201).Text("id")
	h.Equal(t, "shared", answer("POST "+record+"/share", object("grantee_type", "user", "grantee_id", root.id, "permission", "view"), 201).Body, `{"status":"ok"}`)
	changed := answer("PATCH "+record+"/visibility", `{"visibility":"private"}`, 200)
	wantFields(t, changed.Value, "id service_name resource_type resource_id workspace_id owner_id visibility created_at")
	wantFields(t, changed.Get("shares", 0), "id grantee_type grantee_id permission granted_by granted_at")
	wantFields(t, answer("POST /permissions/check", `{"checks":[{`+page+`,"action":"view"}]}`, 200).Get("results", 0),
		"service_name resource_type resource_id action allowed")
	answer("POST /permissions/accessible", `{`+page+`,"action":"view","workspace_id":"`+s.eng+`","limit":10001}`, 422)

	for _, list := range []string{"users", "workspaces", "permissions"} {
		wantFields(t, s.admin.Get("/admin/"+list).Value, "items total page page_size")
	}
	wantFields(t, s.admin.Get("/admin/service-apps/"+id).Value, "id name service_name allowed_origins allowed_idp_audiences key_prefix")
	s.change("DELETE /admin/permissions/service/docs", "").Want(t, 200)
	answer("GET /permissions/resource/docs/page/"+someID, "", 404)
	s.change("DELETE /admin/service-apps/"+id, "").Want(t, 204)
	answer("GET /users/me", "", 401)

	left := s.Post("/auth/logout", "", root.bearer).Want(t, 200)
	h.Equal(t, "logout", left.Body+left.Header.Get("Clear-Site-Data"), `{"ok":true}"cookies", "storage"`)
}
