package auth

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

type claims = map[string]any

// absent, as a claim's value, leaves the claim out.
type absent struct{}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// provider is an OIDC issuer with one key.
type provider struct {
	*httptest.Server
	key     ed25519.PrivateKey
	fetches atomic.Int32
}

func newProvider(t *testing.T, start func(http.Handler) *httptest.Server) *provider {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	p := &provider{key: key}
	p.Server = start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/keys" {
			fmt.Fprintf(w, `{"issuer":%q,"jwks_uri":"%[1]s/keys"}`, p.URL)
			return
		}
		p.fetches.Add(1)
		_, _ = w.Write(p.jwks())
	}))
	t.Cleanup(p.Close)
	return p
}

func (p *provider) jwks() []byte {
	return fmt.Appendf(nil, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"k","x":%q}]}`, encode(p.key[ed25519.SeedSize:]))
}

// bearer is the header for a good token for alice, with changes.
func (p *provider) bearer(changes claims) string {
	all := claims{"iss": p.URL, "aud": "gateway", "sub": "alice", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { _, drop := value.(absent); return drop })
	payload, err := json.Marshal(all)
	if err != nil {
		panic(err)
	}
	input := encode([]byte(`{"alg":"EdDSA","kid":"k"}`)) + "." + encode(payload)
	return "Bearer " + input + "." + encode(ed25519.Sign(p.key, []byte(input)))
}

// scheme is the provider's entry under schemes, with more keys of jwt.
func (p *provider) scheme(keys ...string) string {
	return fmt.Sprintf("{jwt: {%s}}", strings.Join(append(keys, "issuer: '"+p.URL+"'", "audience: [other, gateway]"), ", "))
}

// build makes an Authenticator from the keys of security.auth.
func build(t *testing.T, previous *Authenticator, format string, args ...any) *Authenticator {
	t.Helper()
	cfg, err := config.Parse("sentinel.yaml", fmt.Appendf(nil, "security: {auth: {"+format+"}}", args...), nil)
	if err != nil {
		t.Fatal(err)
	}
	a, err := New(cfg.Security.Auth, previous, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func authenticate(a *Authenticator, headers ...string) (*Caller, error) {
	return a.Authenticate(&http.Request{Header: http.Header{"Authorization": headers}})
}

func accepted(t *testing.T, a *Authenticator, header string) *Caller {
	t.Helper()
	caller, err := authenticate(a, header)
	if err != nil {
		t.Fatalf("refused: %v", err)
	}
	return caller
}
