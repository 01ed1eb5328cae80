package harness

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"
)

// Audience is the audience of an Issuer's tokens.
const Audience = "sentinel-test"

// Claims are a token's claims. A nil value removes a default one.
type Claims = map[string]any

// Issuer is an identity provider with discovery, a key set and the code flow. It shares no code with the gateway.
type Issuer struct {
	*httptest.Server

	mu      sync.Mutex
	keys    []Claims
	keyID   string
	key     ed25519.PrivateKey
	fetches int
	grants  sync.Map // by code
}

// NewIssuer starts a provider with one key.
func NewIssuer(t testing.TB) *Issuer {
	issuer := &Issuer{}
	issuer.Rotate()
	issuer.Server = NewUnstartedServer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if serve := map[string]http.HandlerFunc{"/authorize": issuer.serveSignIn, "/token": issuer.serveToken}[r.URL.Path]; serve != nil {
			serve(w, r)
			return
		}
		issuer.mu.Lock()
		defer issuer.mu.Unlock()
		answer := Claims{"issuer": issuer.URL, "jwks_uri": issuer.URL + "/jwks", "authorization_endpoint": issuer.URL + "/authorize", "token_endpoint": issuer.URL + "/token"}
		if r.URL.Path == "/jwks" {
			issuer.fetches++
			answer = Claims{"keys": issuer.keys}
		}
		_ = json.NewEncoder(w).Encode(answer)
	}))
	issuer.Start()
	return issuer
}

// Rotate publishes a new key beside the old ones, and signs with it from now on.
func (i *Issuer) Rotate() {
	i.mu.Lock()
	defer i.mu.Unlock()
	key := NewKey()
	i.keyID, i.key = rand.Text(), key.private
	i.keys = append(i.keys, overridden(key.JWK(), []Claims{{"kid": i.keyID}}))
}

// Fetches counts the requests for the key set.
func (i *Issuer) Fetches() int {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.fetches
}

// Scheme is the entry of security.auth.schemes that trusts this issuer, with more keys of jwt if given.
func (i *Issuer) Scheme(more ...string) string {
	scheme := "{type: bearer, jwt: {issuer: '" + i.URL + "', audience: " + Audience
	for _, pair := range more {
		scheme += ", " + pair
	}
	return scheme + "}}"
}

// Token is a valid token for subject, with more claims if given.
func (i *Issuer) Token(subject string, more ...Claims) string {
	claims := overridden(Claims{"iss": i.URL, "aud": Audience, "sub": subject, "exp": time.Now().Add(time.Hour).Unix()}, more)
	i.mu.Lock()
	defer i.mu.Unlock()
	return SignToken(i.key, i.keyID, claims)
}

// As is the Authorization header line for Token.
func (i *Issuer) As(subject string, more ...Claims) string { return Bearer(i.Token(subject, more...)) }

// SignToken signs claims with key. With a nil key it makes up one that nobody trusts.
func SignToken(key ed25519.PrivateKey, keyID string, claims Claims) string {
	if key == nil {
		_, key, _ = ed25519.GenerateKey(nil)
	}
	return signCompact(key, Claims{"alg": "EdDSA", "typ": "JWT", "kid": keyID}, ToJSON(claims))
}
