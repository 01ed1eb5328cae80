package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	appRedirect = "https://app.example.com/callback"
	verifier    = "a-verifier-of-forty-three-characters-or-more"
	asScript    = "X-Requested-With: XMLHttpRequest"
	someID      = "123e4567-e89b-12d3-a456-426614174000"
)

// site is a gateway with identity, two providers on one issuer, an app, an admin's browser, and the workspace eng with its team agent.
type site struct {
	*h.Gateway
	t           *testing.T
	issuer      *h.Issuer
	agent       *h.Agent
	admin       *h.Gateway
	config      string
	client, eng string
}

// newSite puts more at the end of the identity block, and then security, or a default one.
func newSite(t *testing.T, more string, security ...string) *site {
	t.Helper()
	s, port := &site{t: t, issuer: h.NewIssuer(t), agent: h.NewAgent(t)}, h.FreePort(t)
	s.config = fmt.Sprintf(`external_url: http://127.0.0.1:%s
listen: {port: %[1]s}
agents:
  - {name: echo, url: '%s', visibility: team, team_id: eng, forward_authorization: true}
  - {name: ops, url: '%[2]s', visibility: team, team_id: eng/ops}
security: %s
identity:
  dev: true
  admin_emails: [Root@example.com]
  providers:
    - {name: corp, type: oidc, issuer: '%s', client_id: %s, client_secret: %s}
    - {name: weak, type: oidc, issuer: '%[4]s', client_id: %s, client_secret: %s}
`, port, s.agent.URL, append(security, "{auth: {mode: jwt}, rate_limit: {enabled: false}}")[0], s.issuer.URL, h.Audience, h.ClientSecret) + more
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", s.config)
	s.Gateway = h.ServeIn(t, dir, nil)
	s.admin = s.Browser(t)
	s.admin.Get(s.admin.Callback("/auth/admin/login/corp", h.Person("root"))).Want(t, 302)
	s.client = s.change("POST /admin/client-apps", object("name", "App", "redirect_uris", []string{appRedirect})).Want(t, 201).Text("id")
	s.eng = s.change("POST /admin/workspaces", object("name", "Engineering", "slug", "eng")).Want(t, 201).Text("id")
	return s
}

// object is the JSON object of name and value pairs.
func object(pairs ...any) string {
	fields := map[string]any{}
	for i := 0; i < len(pairs); i += 2 {
		fields[fmt.Sprint(pairs[i])] = pairs[i+1]
	}
	return h.ToJSON(fields)
}

// ask sends "METHOD path".
func ask(g *h.Gateway, request, body string, headers ...string) *h.Response {
	method, path, _ := strings.Cut(request, " ")
	return g.Do(method, path, strings.NewReader(body), headers...)
}

func (s *site) change(request, body string) *h.Response { return ask(s.admin, request, body, asScript) }

func (s *site) loginPath(provider string) string {
	return "/auth/login/" + provider + "?" + url.Values{
		"client_id": {s.client}, "redirect_uri": {appRedirect}, "code_challenge": {h.Challenge(verifier)}, "state": {"the app's"},
	}.Encode()
}

func (s *site) signIn(provider string, person h.Claims) *h.Response {
	s.t.Helper()
	browser := s.Browser(s.t)
	return browser.Get(browser.Callback(s.loginPath(provider), person))
}

func (s *site) code(name string) string {
	s.t.Helper()
	back, err := url.Parse(s.signIn("corp", h.Person(name)).Want(s.t, http.StatusFound).Header.Get("Location"))
	h.Must(s.t, err)
	h.Equal(s.t, "the state", back.Query().Get("state"), "the app's")
	return back.Query().Get("code")
}

func (s *site) exchange(code, workspace string) *h.Response {
	return s.Post("/auth/token", object("code", code, "workspace_id", workspace, "code_verifier", verifier))
}

// session is a signed-in member.
type session struct{ id, bearer, refresh string }

func (s *site) session(name, workspace string) session {
	s.t.Helper()
	pair := s.exchange(s.code(name), workspace).Want(s.t, 200)
	bearer := h.Bearer(pair.Text("access_token"))
	return session{s.Get("/users/me", bearer).Want(s.t, 200).Text("id"), bearer, pair.Text("refresh_token")}
}

// join makes name a member of eng before their first sign-in, and signs them in.
func (s *site) join(name, role string) session {
	s.t.Helper()
	s.change("POST /admin/import/csv/execute", "email,workspace_slug,role\n"+name+"@example.com,eng,"+role).Want(s.t, 200)
	return s.session(name, s.eng)
}

func (s *site) renew(token string) *h.Response {
	return s.Post("/auth/refresh", object("refresh_token", token))
}

// service registers a service app, and returns its id and the header with its key.
func (s *site) service(name string, more ...any) (id, key string) {
	s.t.Helper()
	made := s.change("POST /admin/service-apps", object(append(more, "name", name, "service_name", name)...)).Want(s.t, 201)
	return made.Text("id"), "X-Service-Key: " + made.Text("api_key")
}

func (s *site) call(path string, headers ...string) *h.Response {
	return s.Post(path, h.Send("hi"), headers...)
}

// adminToken signs the admin in again, and returns the cookie's value.
func (s *site) adminToken() string {
	cookies := s.admin.Get(s.admin.Callback("/auth/admin/login/corp", h.Person("root"))).Header["Set-Cookie"]
	token, _, _ := strings.Cut(strings.TrimPrefix(cookies[len(cookies)-1], "admin_token="), ";")
	return token
}
