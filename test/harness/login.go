package harness

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"
)

// ClientSecret is what an Issuer expects of the client whose id is Audience.
const ClientSecret = "the-client-secret"

type grant struct {
	challenge string
	claims    Claims
}

// serveSignIn signs in whoever the query's "as" claims to be, with no page.
func (i *Issuer) serveSignIn(w http.ResponseWriter, r *http.Request) {
	query, code := r.URL.Query(), rand.Text()
	claims := Claims{"nonce": query.Get("nonce")}
	if query.Has("max_age") {
		claims["auth_time"] = time.Now().Unix()
	}
	_ = json.Unmarshal([]byte(query.Get("as")), &claims)
	i.grants.Store(code, grant{query.Get("code_challenge"), claims})
	http.Redirect(w, r, query.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": {query.Get("state")}}.Encode(), http.StatusFound)
}

func (i *Issuer) serveToken(w http.ResponseWriter, r *http.Request) {
	stored, _ := i.grants.LoadAndDelete(r.FormValue("code"))
	granted, _ := stored.(grant)
	if _, secret, _ := r.BasicAuth(); secret != ClientSecret || granted.challenge != Challenge(r.FormValue("code_verifier")) {
		http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
		return
	}
	answer, _ := json.Marshal(Claims{"access_token": "at", "token_type": "Bearer", "id_token": i.Token("", granted.claims)})
	Answer(string(answer))(w, r)
}

// Challenge is PKCE's S256.
func Challenge(verifier string) string {
	digest := sha256.Sum256([]byte(verifier))
	return base64.RawURLEncoding.EncodeToString(digest[:])
}

// Person is the claims of someone with a verified email at example.com.
func Person(name string, more ...Claims) Claims {
	claims := Claims{"sub": name, "name": name, "email": name + "@example.com", "email_verified": true}
	for _, extra := range more {
		maps.Copy(claims, extra)
	}
	return claims
}

// Browser returns the gateway as seen by a new client that keeps cookies.
func (g *Gateway) Browser(t testing.TB) *Gateway {
	browser := *g
	browser.Client = NewClient(t)
	browser.Client.Jar, _ = cookiejar.New(nil)
	return &browser
}

// Visit fetches an absolute URL with the gateway's client.
func (g *Gateway) Visit(address string) *Response {
	g.t.Helper()
	elsewhere := *g
	elsewhere.URL = ""
	return elsewhere.Get(address)
}

// Callback starts a sign-in at path, is person at the provider, and returns the path that it sends the browser back to.
func (g *Gateway) Callback(path string, person Claims) string {
	g.t.Helper()
	as, _ := json.Marshal(person)
	atProvider := g.Get(path).Want(g.t, http.StatusFound).Header.Get("Location") + "&as=" + url.QueryEscape(string(as))
	return strings.TrimPrefix(g.Visit(atProvider).Want(g.t, http.StatusFound).Header.Get("Location"), g.URL)
}
