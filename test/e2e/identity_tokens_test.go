package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func writeTokenKey(t *testing.T, dir, name string) {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	h.Must(t, err)
	h.WriteFile(t, dir, name, string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})))
}

// tokenPart decodes the header or the claims of a token, or of a header line that ends in one.
func tokenPart(token string, part int) h.JSON {
	decoded, _ := base64.RawURLEncoding.DecodeString(strings.Split(token[strings.LastIndex(token, " ")+1:], ".")[part])
	return h.ParseJSON(string(decoded))
}

func (s *site) mint(key, name string) *h.Response {
	return s.Post("/authz/resolve", object("provider", "corp", "idp_token", s.issuer.Token(name, h.Person(name)), "workspace_id", s.eng), key)
}

func TestIdentityRolesAndGroupsHoldAtTheGateway(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "{auth: {mode: jwt}, rate_limit: {enabled: false}, egress: {allowed_hosts: [127.0.0.1]}}")
	viewer, editor, admin := s.join("vic", "viewer"), s.join("eda", "editor"), s.join("ada", "admin")
	claims := tokenPart(editor.bearer, 1)
	h.Equal(t, "claims", []string{claims.Text("iss"), claims.Text("aud"), claims.Text("wslug"), claims.Text("wrole"), claims.Text("groups")},
		[]string{s.URL, "sentinel:access", "eng", "editor", "[]"})

	s.Get("/a2a/echo", viewer.bearer).Want(t, 200)
	s.call(echo, viewer.bearer).Want(t, 403)
	s.RecordOf(s.call(echo, editor.bearer, "Cookie: a=b; admin_token=x").Want(t, 200)).Want(t, "user_email", "eda@example.com", "a2a.auth.teams", `["eng"]`)
	h.Equal(t, "cookies for the agent", s.agent.LastCall(t).Header.Get("Cookie"), "a=b")
	s.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{"admin_token=x", "a=b"}
		h.Answer("{}")(w, r)
	})
	h.Equal(t, "cookies from the agent", s.call(echo, editor.bearer).Header["Set-Cookie"], []string{"a=b"})

	s.call("/agents/ops/", admin.bearer).Want(t, 403)
	members := "/workspaces/" + s.eng + "/groups/" + s.Post("/workspaces/"+s.eng+"/groups", `{"name":"ops"}`, admin.bearer).Want(t, 201).Text("id") + "/members/"
	s.Post(members+editor.id, "", admin.bearer).Want(t, 201)
	s.call("/agents/ops/", editor.bearer).Want(t, 200)
	ask(s.Gateway, "DELETE "+members+editor.id, "", admin.bearer).Want(t, 204)
	s.call("/agents/ops/", editor.bearer).Want(t, 403)

	register(s.Gateway, "ours", h.NewAgent(t).URL, `,"team_id":"eng"`, editor.bearer).Want(t, 201)
	register(s.Gateway, "hers", h.NewAgent(t).URL, "", editor.bearer).Want(t, 201)
	remove(s.Gateway, "ours", editor.bearer).Want(t, 403)
	remove(s.Gateway, "hers", admin.bearer).Want(t, 403)
	remove(s.Gateway, "ours", admin.bearer).Want(t, 200)
}

func TestIdentityTokensCannotStandInForEachOther(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	root := s.session("root", s.eng)
	_, key := s.service("sentinel")
	home, _ := url.Parse(s.URL)
	tokens := map[string]string{
		"access": strings.TrimPrefix(root.bearer, h.Bearer("")), "refresh": root.refresh,
		"admin": s.admin.Client.Jar.Cookies(home)[0].Value, "authz": s.mint(key, "root").Text("authz_token"),
	}
	tokens["forged"] = h.SignToken(nil, tokenPart(root.bearer, 0).Text("kid"), tokenPart(root.bearer, 1).Value.(map[string]any))
	genuine := strings.Split(tokens["access"], ".")
	tokens["unsigned"] = base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + genuine[1] + "."
	tokens["spliced"] = genuine[0] + "." + genuine[1] + "." + strings.Split(root.refresh, ".")[2]
	for name, token := range tokens {
		for use, resp := range map[string]*h.Response{
			"access": s.call(echo, h.Bearer(token)), "access/own": s.Get("/workspaces", h.Bearer(token)), "refresh": s.renew(token),
			"admin": s.Get("/admin/stats", "Cookie: admin_token="+token), "authz": s.call(echo, s.issuer.As("root"), "X-Authz-Token: "+token),
		} {
			h.Equal(t, name+" as "+use, resp.Status, map[bool]int{true: 200, false: 401}[name == strings.TrimSuffix(use, "/own")])
		}
	}
}

func TestIdentityConcurrentRefreshesGiveOneSuccess(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	ann, elsewhere := s.join("ann", "editor"), s.session("ann", s.eng)
	next := s.renew(ann.refresh).Want(t, 200).Text("refresh_token")
	won := make(chan string, 20)
	var racers sync.WaitGroup
	for range 20 {
		racers.Go(func() {
			if resp := s.renew(next); resp.Status != 401 {
				won <- resp.Text("refresh_token")
			}
		})
	}
	racers.Wait()
	h.Equal(t, "successes", len(won), 1)
	s.Kill()
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	s.RecordOf(s.renew(<-won).Want(t, 401)).Want(t, "a2a.auth.subject", ann.id, "reason", "the refresh token was reused or revoked")
	s.renew(elsewhere.refresh).Want(t, 200)
}

func TestIdentityRevocationHoldsFromTheNextRequest(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	_, key := s.service("sentinel")
	for name, revoke := range map[string]func(session){
		"logout": func(u session) { s.Post("/auth/logout", "", u.bearer).Want(t, 200) },
		"revoke": func(u session) { s.change("POST /admin/users/"+u.id+"/revoke-tokens", "").Want(t, 200) },
		"remove": func(u session) { s.change("DELETE /admin/workspaces/"+s.eng+"/members/"+u.id, "").Want(t, 204) },
		"deactivate": func(u session) {
			s.change("PATCH /admin/users/"+u.id, `{"is_active":false}`).Want(t, 200)
			s.call(echo, u.bearer).Want(t, 401)
			s.signIn("corp", h.Person("deactivate")).Want(t, 403)
			s.mint(key, "deactivate").Want(t, 403)
			s.change("POST /admin/users/bulk-status", object("user_ids", []string{u.id}, "is_active", true)).Want(t, 200)
		},
	} {
		user, other := s.join(name, "editor"), s.session(name, s.eng)
		authz := s.mint(key, name).Text("authz_token")
		s.call(echo, user.bearer).Want(t, 200)
		revoke(user)
		s.call(echo, user.bearer).Want(t, 401, "auth_invalid")
		s.renew(other.refresh).Want(t, 401)
		if name != "logout" {
			s.call(echo, s.issuer.As(name), "X-Authz-Token: "+authz).Want(t, 401)
			s.Get("/workspaces/"+s.eng+"/groups", h.Bearer(authz), key).Want(t, map[bool]int{true: 403, false: 401}[name == "remove"])
		}
	}
}

func TestIdentityRevocationsOutliveACrash(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	left, revoked, kept := s.join("lea", "editor"), s.join("rex", "editor"), s.join("kim", "editor")
	s.Post("/auth/logout", "", left.bearer).Want(t, 200)
	s.change("POST /admin/users/"+revoked.id+"/revoke-tokens", "").Want(t, 200)
	s.Kill()
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	for user, status := range map[session]int{left: 401, revoked: 401, kept: 200} {
		s.call(echo, user.bearer).Want(t, status)
		s.renew(user.refresh).Want(t, status)
	}
}

func TestIdentityEndsAnAppsSessionsForGood(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	for _, change := range []string{`{"revoke_sessions":true}`, `{"is_active":false}`} {
		root, code := s.session("root", s.eng), s.code("root")
		s.change("PATCH /admin/client-apps/"+s.client, change).Want(t, 200)
		s.exchange(code, s.eng).Want(t, 400)
		s.change("PATCH /admin/client-apps/"+s.client, `{"is_active":true}`).Want(t, 200)
		s.renew(root.refresh).Want(t, 401)
	}
}

func TestIdentityTokensNeverReachARegisteredAgent(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "{auth: {mode: passthrough-strict}, rate_limit: {enabled: false}, egress: {allowed_hosts: [127.0.0.1]}}")
	editor, root, agent := s.join("eda", "editor"), s.session("root", s.eng), h.NewAgent(t)
	_, key := s.service("docs")
	register(s.Gateway, "hers", agent.URL, "", editor.bearer).Want(t, 201)
	for _, credentials := range [][]string{{root.bearer}, {s.issuer.As("root"), "X-Authz-Token: " + s.mint(key, "root").Text("authz_token"), key}} {
		s.call("/agents/hers/", credentials...).Want(t, 200)
		got := agent.LastCall(t).Header
		h.Equal(t, "credentials", got.Get("Authorization")+got.Get("X-Authz-Token")+got.Get("X-Service-Key"), "")
	}
	s.call("/agents/hers/", h.Bearer("the-agents-own")).Want(t, 200)
	h.Equal(t, "one that only the agent can check", agent.LastCall(t).Header.Get("Authorization"), "Bearer the-agents-own")
}

func TestIdentityTokensExpire(t *testing.T) {
	t.Parallel()
	s := newSite(t, "  access_token_ttl: 1s\n  refresh_token_ttl: 1s\n")
	pair := s.exchange(s.code("root"), s.eng).Want(t, 200)
	h.Eventually(t, "it expires", func() bool { return s.call(echo, h.Bearer(pair.Text("access_token"))).Status == 401 })
	h.Eventually(t, "the other does", func() bool { return strings.Contains(s.renew(pair.Text("refresh_token")).Body, "expired") })
}

func TestIdentityAdminAndAuthzTokensLastAsConfigured(t *testing.T) {
	t.Parallel()
	s := newSite(t, "  admin_token_ttl: 20m\n  authz_token_ttl: 2m\n")
	s.join("ann", "editor")
	_, key := s.service("docs")
	for token, life := range map[string]float64{s.adminToken(): 1200, s.mint(key, "ann").Text("authz_token"): 120} {
		claims := tokenPart(token, 1)
		h.Equal(t, claims.Text("type"), claims.Get("exp").(float64)-claims.Get("iat").(float64), life)
	}
}

func TestIdentityKeyRotatesWithNoFailedCall(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	ann := s.join("ann", "editor")
	var rotated atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for !rotated.Load() {
			h.Equal(t, "status", s.call(echo, ann.bearer).Status, 200)
		}
	})
	writeTokenKey(t, s.Dir, "new.pem")
	h.WriteFile(t, s.Dir, "sentinel.yaml", s.config+"  signing_key: new.pem\n  previous_keys: [.sentinel/identity/signing.pem]\n")
	h.Eventually(t, "both keys are published", func() bool { return s.Get("/.well-known/jwks.json").Get("keys", 1) != nil })
	rotated.Store(true)
	caller.Wait()

	renewed, keys := s.renew(ann.refresh).Want(t, 200).Text("access_token"), s.Get("/.well-known/jwks.json")
	h.Equal(t, "key ids", []string{tokenPart(renewed, 0).Text("kid"), tokenPart(ann.bearer, 0).Text("kid")}, []string{keys.Text("keys", 0, "kid"), keys.Text("keys", 1, "kid")})
	h.Lacks(t, keys.Body, `"d"`)
	s.call(echo, ann.bearer).Want(t, 200)
	h.WriteFile(t, s.Dir, "sentinel.yaml", s.config+"  signing_key: new.pem\n")
	h.Eventually(t, "the retired key's token is refused", func() bool { return s.call(echo, ann.bearer).Status == 401 })
	s.call(echo, h.Bearer(renewed)).Want(t, 200)
}

func TestIdentitySharesItsKeySetWithTheCardKey(t *testing.T) {
	t.Parallel()
	cardKey := h.NewCardKey("")
	s := newSite(t, "card: {signing_key: '"+h.WriteFile(t, t.TempDir(), "card.pem", cardKey.PEM())+"'}\n")
	root := s.session("root", s.eng)
	h.Contains(t, s.Get("/.well-known/jwks.json").Body, cardKey.Thumbprint(), tokenPart(root.bearer, 0).Text("kid"))
	byCardKey := cardKey.Compact(tokenPart(root.bearer, 1).Text(), h.Claims{"kid": cardKey.Thumbprint()})
	s.call(echo, h.Bearer(byCardKey)).Want(t, 401)
}

func TestIdentityAuthzTokensAreBound(t *testing.T) {
	t.Parallel()
	s := newSite(t, "  service_name: edge\n")
	s.join("ann", "editor")
	const origin = "Origin: https://docs.example.com"
	_, docs := s.service("docs", "allowed_origins", []string{"https://DOCS.example.com:443"})
	_, mobile := s.service("mobile", "allowed_idp_audiences", []string{"phone"})
	_, agents := s.service("echo")
	resolve := func(claims h.Claims, credential string, more ...any) *h.Response {
		return s.Post("/authz/resolve", object(append(more, "provider", "corp", "idp_token", s.issuer.Token("ann", h.Person("ann", claims)))...), credential)
	}
	h.Equal(t, "discovery", resolve(nil, origin).Want(t, 200).Text("workspaces", 0, "slug"), "eng")
	resolve(nil, origin, "workspace_id", s.eng).Want(t, 403)
	resolve(nil, "Origin: https://app.example.com").Want(t, 401)
	resolve(nil, docs+"x").Want(t, 401)
	resolve(nil, docs, "workspace_id", someID).Want(t, 403)
	resolve(h.Claims{"nonce": "n"}, docs, "nonce", "n").Want(t, 200)
	resolve(h.Claims{"nonce": "n"}, docs, "nonce", "m").Want(t, 400)
	resolve(nil, docs, "nonce", "n").Want(t, 400)
	forged := h.SignToken(nil, tokenPart(s.issuer.Token("ann"), 0).Text("kid"), tokenPart(s.issuer.Token("ann", h.Person("ann")), 1).Value.(map[string]any))
	s.Post("/authz/resolve", object("provider", "corp", "idp_token", forged), docs).Want(t, 400)
	resolve(h.Claims{"aud": "phone"}, docs).Want(t, 400)
	resolve(h.Claims{"aud": "phone"}, mobile).Want(t, 200)

	token := s.mint(docs, "ann").Want(t, 200).Text("authz_token")
	forDocs, forEcho, ann := "X-Authz-Token: "+token, "X-Authz-Token: "+s.mint(agents, "ann").Text("authz_token"), s.issuer.As("ann")
	s.call(echo, ann, forDocs, docs).Want(t, 200)
	s.call(echo, ann, forDocs).Want(t, 401)
	s.call(echo, ann, forDocs, agents).Want(t, 401)
	s.call(echo, ann, forEcho).Want(t, 200)
	s.call("/agents/ops/", ann, forEcho).Want(t, 401)
	s.Get("/a2a/echo", ann, forEcho).Want(t, 401)
	_, edge := s.service("edge")
	s.Get("/a2a/echo", ann, "X-Authz-Token: "+s.mint(edge, "ann").Text("authz_token")).Want(t, 200)
	s.call(echo, s.issuer.As("bob"), forEcho).Want(t, 401)
	s.call(echo, s.issuer.As("ann", h.Claims{"aud": "another"}), forEcho).Want(t, 401)
	s.call(echo, ann).Want(t, 401)
	s.Get("/users/me", h.Bearer(token), docs).Want(t, 200)
	s.Get("/users/me", h.Bearer(token), mobile).Want(t, 403)
}
