package auth

import (
	"context"
	"encoding/pem"
	"errors"
	"log/slog"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/jose"
)

func TestRefusedTokens(t *testing.T) {
	p, stranger := newProvider(t, httptest.NewServer), newProvider(t, httptest.NewServer)
	a := build(t, nil, "mode: jwt, schemes: %s", p.scheme())
	for _, c := range []struct{ header, want string }{
		{stranger.bearer(claims{"iss": p.URL}), "signature is wrong"},
		{stranger.bearer(nil), "iss"},
		{p.bearer(claims{"iss": p.URL + "/"}), "iss"},
		{p.bearer(claims{"iss": absent{}}), "iss"},
		{p.bearer(claims{"aud": absent{}}), "aud"},
		{p.bearer(claims{"aud": []any{"a", "gateway2"}}), "aud"},
		{p.bearer(claims{"exp": absent{}}), "exp"},
		{p.bearer(claims{"exp": "9999999999"}), "exp"},
		{p.bearer(claims{"exp": time.Now().Unix()}), "expired"},
		{p.bearer(claims{"nbf": time.Now().Unix() + 600}), "nbf"},
		{p.bearer(claims{"nbf": "soon"}), "nbf"},
		{p.bearer(claims{"sub": absent{}}), "no subject"},
		{p.bearer(claims{"sub": "admin "}), "space"},
		{p.bearer(claims{"sub": "a\nb"}), "control"},
		{p.bearer(claims{"sub": strings.Repeat("a", maxSubjectBytes+1)}), "longer"},
		{p.bearer(claims{"email": strings.Repeat("a", maxNameBytes+1)}), "longer"},
		{p.bearer(claims{"teams": slices.Repeat([]string{"a"}, maxNames+1)}), "more than"},
		{p.bearer(claims{"sub": "unverified:alice"}), "prefix"},
	} {
		caller, err := authenticate(a, c.header)
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), c.want) || !caller.Anonymous() {
			t.Errorf("got %+v, %v; want %q", caller, err, c.want)
		}
	}
	if stranger.fetches.Load() != 0 {
		t.Error("a token chose where keys come from")
	}
}

func TestClaimsBecomeTheCaller(t *testing.T) {
	p := newProvider(t, httptest.NewServer)
	const mapped = "claims: {subject: uid, teams: 'https://example.com/teams', roles: resource_access.my.app.roles}"
	for _, c := range []struct {
		keys   []string
		claims claims
		want   Caller
	}{
		{nil, claims{"aud": []any{"x", "gateway"}, "nbf": time.Now().Unix()}, Caller{}},
		{nil, claims{"teams": "a b", "roles": []any{"r", nil, ""}}, Caller{Teams: []string{"a b"}, Roles: []string{"r"}}},
		{nil, claims{"scope": "a  b", "scp": []any{"c"}}, Caller{Scopes: []string{"a", "b", "c"}}},
		{nil, claims{"permissions": "agents.read"}, Caller{Permissions: []string{"agents.read"}}},
		{nil, claims{"permissions": []any{}}, Caller{Permissions: []string{}}},
		{nil, claims{"permissions": nil}, Caller{Permissions: []string{}}},
		{nil, claims{"permissions": claims{"agents.read": true}}, Caller{Permissions: []string{}}},
		{nil, claims{"email": "a@x", "email_verified": true}, Caller{Email: "a@x", EmailVerified: true}},
		{nil, claims{"email": "a@x", "email_verified": "true"}, Caller{Email: "a@x", EmailVerified: true}},
		{nil, claims{"email": "a@x", "email_verified": []any{true}}, Caller{Email: "a@x"}},
		{[]string{"trust_email: true"}, claims{"email": "a@x"}, Caller{Email: "a@x", EmailVerified: true}},
		{[]string{"trust_email: true", "prefix: 'p:'"}, nil, Caller{Subject: "p:alice"}},
		{
			[]string{"prefix: 'p:'"}, claims{"email": "a@x", "teams": []any{"t", 7}, "roles": "r"},
			Caller{Subject: "p:alice", Email: "p:a@x", Teams: []string{"p:t", "p:7"}, Roles: []string{"r"}},
		},
		{
			[]string{mapped},
			claims{"uid": 9007199254740993, "teams": "no", "https://example.com/teams": "t", "resource_access": claims{"my.app": claims{"roles": "r"}}},
			Caller{Subject: "9007199254740993", Teams: []string{"t"}, Roles: []string{"r"}},
		},
	} {
		got := accepted(t, build(t, nil, "mode: jwt, schemes: %s", p.scheme(c.keys...)), p.bearer(c.claims))
		want := c.want
		if want.Subject == "" {
			want.Subject = "alice"
		}
		want.Scheme, want.Verified, want.Issuer, want.Key, want.Owner, want.Claims = SchemeBearer, true, p.URL, got.Key, got.Key, got.Claims
		want.signingKey = got.signingKey
		if !reflect.DeepEqual(*got, want) || got.Claims["iss"] != p.URL {
			t.Errorf("%v gives %+v", c.claims, got)
		}
	}
}

func TestIssuersCannotSpeakForEachOther(t *testing.T) {
	home, partner := newProvider(t, httptest.NewServer), newProvider(t, httptest.NewServer)
	a := build(t, nil, "mode: jwt, schemes: [%s, %s]", home.scheme(), partner.scheme("prefix: 'Partner:'"))
	if ours, theirs := accepted(t, a, home.bearer(nil)), accepted(t, a, partner.bearer(nil)); ours.Key == theirs.Key || theirs.Subject != "Partner:alice" {
		t.Errorf("got %+v and %+v", ours, theirs)
	}
	for i, header := range []string{
		home.bearer(claims{"sub": "Partner:alice"}),
		home.bearer(claims{"email": "PARTNER:alice@example.com"}),
		home.bearer(claims{"teams": []any{"ops", "Partner:ops"}}),
		home.bearer(claims{"email": "unverified:alice"}),
		partner.bearer(claims{"iss": home.URL}),
	} {
		if caller, err := authenticate(a, header); !errors.Is(err, ErrInvalid) {
			t.Errorf("token %d gives %+v", i, caller)
		}
	}
}

func TestCachedTokenDiesWithItsExpiryOrItsKey(t *testing.T) {
	p, successor := newProvider(t, httptest.NewServer), newProvider(t, httptest.NewServer)
	synctest.Test(t, func(t *testing.T) {
		a, jwks := build(t, nil, "mode: jwt, schemes: %s", p.scheme()), p.jwks()
		source := func(context.Context) (jose.KeySet, error) { return jose.ParseKeySet(jwks) }
		a.issuers[p.URL].keys = jose.NewRemoteKeySet(source, time.Minute, slog.New(slog.DiscardHandler))

		brief, lasting := p.bearer(claims{"exp": time.Now().Unix() + 2}), p.bearer(nil)
		first := accepted(t, a, brief)
		accepted(t, a, lasting)
		if time.Sleep(1999 * time.Millisecond); accepted(t, a, brief) != first {
			t.Error("the token was verified twice")
		}
		time.Sleep(time.Millisecond)
		if _, err := authenticate(a, brief); !errors.Is(err, ErrInvalid) {
			t.Errorf("at its exp: %v", err)
		}
		jwks = successor.jwks() // the same kid, on another key
		time.Sleep(time.Minute)
		if _, err := authenticate(a, lasting); !errors.Is(err, ErrInvalid) {
			t.Errorf("after its key left: %v", err)
		}
	})
}

func TestReloadKeepsKeysButNotVerdicts(t *testing.T) {
	p := newProvider(t, httptest.NewServer)
	first := build(t, nil, "mode: jwt, schemes: %s", p.scheme())
	if p.fetches.Load() != 0 {
		t.Error("New used the network")
	}
	first.Warm(t.Context())
	p.Close()
	header := p.bearer(nil)
	accepted(t, first, header)

	second := build(t, first, "mode: jwt, schemes: %s", p.scheme("prefix: 'new:'"))
	if got := accepted(t, second, header).Subject; got != "new:alice" {
		t.Errorf("got %q", got)
	}
	moved := build(t, second, "mode: jwt, schemes: %s", p.scheme("jwks_url: '"+p.URL+"/moved'"))
	if _, err := authenticate(moved, header); !errors.Is(err, ErrInvalid) {
		t.Errorf("keys from the old address: %v", err)
	}
}

func TestProviderCertificateIsChecked(t *testing.T) {
	p := newProvider(t, httptest.NewTLSServer)
	if _, err := authenticate(build(t, nil, "mode: jwt, schemes: %s", p.scheme("allow_insecure: true")), p.bearer(nil)); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("got %v", err)
	}
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: p.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	accepted(t, build(t, nil, "mode: jwt, schemes: %s", p.scheme("ca_file: '"+ca+"'")), p.bearer(nil))
}

func TestDiscoveryNeverDowngrades(t *testing.T) {
	for _, c := range []struct {
		issuer, keys        string
		insecure, permitted bool
	}{
		{"https://id.example", "https://keys.example", false, true},
		{"http://localhost:1", "http://127.0.0.1:1", false, true},
		{"http://id.example", "http://id.example", true, true},
		{"https://id.example", "http://id.example", true, false},
		{"https://id.example", "http://127.0.0.1", false, false},
		{"http://localhost:1", "http://id.example", false, false},
		{"http://localhost:1", "ftp://localhost", true, false},
	} {
		keys, err := url.Parse(c.keys)
		if err != nil {
			t.Fatal(err)
		}
		if err := permitKeysAt(config.JWT{Issuer: c.issuer, AllowInsecure: c.insecure}, keys); (err == nil) != c.permitted {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
