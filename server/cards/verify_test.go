package cards_test

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

// plain is in canonical form as it stands.
const plain = `{"name":"echo","url":"http://agent.invalid/rpc"}`

func verifier(t *testing.T, roots *x509.CertPool, set func(*config.CardSignature)) *cards.Verifier {
	t.Helper()
	cfg := config.Default().Security.CardSignature
	set(&cfg)
	anchors, err := cards.NewAnchors(cfg, nil, slog.New(slog.DiscardHandler))
	h.Must(t, err)
	return anchors.Verifier(roots, nil)
}

func trusting(t *testing.T, require bool, urls ...string) *cards.Verifier {
	return verifier(t, nil, func(cfg *config.CardSignature) { cfg.Require, cfg.TrustedJWKSURLs = require, urls })
}

func verify(t *testing.T, v *cards.Verifier, card string) *cards.VerifiedCard {
	t.Helper()
	verified, err := v.Verify(t.Context(), []byte(card), nil)
	h.Must(t, err)
	return verified
}

func TestEachFormYieldsWhatItCovers(t *testing.T) {
	const (
		card = `{"name":"é😀<", "description":"", "url":"/extra", "skills":[], "default_input_modes":["a"],
			"capabilities":{"streaming":false,"extensions":[{"uri":"u","required":false,"params":{"n":1.0E1,"none":""}}]},
			"supportedInterfaces":[{"url":"/rpc","tenant":""}], "securityRequirements":[{"schemes":{"key":{"list":[]}}}],
			"securitySchemes":{"key":{"httpAuthSecurityScheme":{"scheme":"basic","description":""}}}}`
		schemes  = `"securitySchemes":{"key":{"httpAuthSecurityScheme":{"scheme":"basic"}}},`
		verbatim = `{"capabilities":{"extensions":[{"params":{"n":10,"none":""},"required":false,"uri":"u"}],"streaming":false},` +
			`"default_input_modes":["a"],"description":"","name":"é😀<","securityRequirements":[{"schemes":{"key":{"list":[]}}}],` +
			`"securitySchemes":{"key":{"httpAuthSecurityScheme":{"description":"","scheme":"basic"}}},` +
			`"skills":[],"supportedInterfaces":[{"tenant":"","url":"/rpc"}],"url":"/extra"}`
		spec = `{"capabilities":{"extensions":[{"params":{"n":10,"none":""},"uri":"u"}],"streaming":false},"defaultInputModes":["a"],` +
			`"description":"","name":"é😀<","securityRequirements":[{"schemes":{"key":{}}}],` + schemes + `"skills":[],"supportedInterfaces":[{"url":"/rpc"}]}`
		sdk = `{"capabilities":{"extensions":[{"params":{"n":10},"uri":"u"}],"streaming":false},"defaultInputModes":["a"],` +
			`"name":"é😀<",` + schemes + `"supportedInterfaces":[{"url":"/rpc"}]}`
	)
	key := h.NewCardKey("k")
	v := trusting(t, true, key.Publish(t))
	over := func(payloads ...string) string {
		for i, payload := range payloads {
			payloads[i] = key.Signature(payload)
		}
		return h.WithSignatures(card, payloads...)
	}
	all := []string{"url", "securityRequirements", "securitySchemes"}
	for name, c := range map[string]struct {
		body, form string
		kept       []string
	}{
		"whole body":              {key.Compact(card) + "\n", cards.FormCompact, all},
		"verbatim":                {over(verbatim), cards.FormVerbatim, all},
		"spec with other fields":  {over(strings.TrimSuffix(spec, "}") + `,"url":"/extra"}`), cards.FormSpec, all},
		"spec":                    {over(spec), cards.FormSpec, all[1:]},
		"sdk":                     {over(sdk), cards.FormSDK, all[2:]},
		"python's escapes":        {over(strings.Replace(sdk, "é😀", `\`+`u00e9\`+`ud83d\`+`ude00`, 1)), cards.FormSDK, all[2:]},
		"sdk without the schemes": {over(strings.Replace(sdk, schemes, "", 1)), cards.FormSDK, nil},
		"the widest of several":   {over(sdk, "other", spec), cards.FormSpec, all[1:]},
	} {
		t.Run(name, func(t *testing.T) {
			verified := verify(t, v, c.body)
			got := h.ParseJSON(string(verified.Current))
			h.Equal(t, "form", verified.Verification.Form, c.form)
			h.Equal(t, "name", got.Text("name"), "é😀<")
			h.Equal(t, "required fields", []any{got.Get("description"), got.Text("skills")}, []any{"", "[]"})
			for _, field := range append(all, "signatures") {
				h.Equal(t, field+" is kept", got.Get(field) != nil, slices.Contains(c.kept, field))
			}
		})
	}
}

func TestWhatASignatureProves(t *testing.T) {
	key, other, stranger := h.NewCardKey("k"), h.NewCardKey("other"), h.NewCardKey("stranger")
	urls := []string{other.Publish(t), key.Publish(t) + "?token=secret"}
	tampered := func(signed string) string { return strings.Replace(signed, "echo", "evil", 1) }
	swapped := strings.Split(key.Compact(plain), ".")
	swapped[1] = strings.Split(key.Compact(tampered(plain)), ".")[1]
	own := h.Claims{"jwk": stranger.JWK()}
	const forged cards.Trust = "forged"

	for name, c := range map[string]struct {
		body string
		want cards.Trust
	}{
		"by kid":                      {key.Sign(plain), cards.Trusted},
		"by thumbprint":               {key.Sign(plain, h.Claims{"kid": key.Thumbprint()}), cards.Trusted},
		"with no kid":                 {key.Sign(plain, h.Claims{"kid": nil}), cards.Trusted},
		"beside a stranger's":         {h.WithSignatures(plain, "7", stranger.Signature(plain), key.Signature(plain)), cards.Trusted},
		"inside a stranger's JWS":     {stranger.Compact(key.Sign(plain)), cards.Trusted},
		"none":                        {plain, cards.Unsigned},
		"a stranger's":                {stranger.Sign(plain), cards.Unsigned},
		"a stranger's whole body":     {stranger.Compact(plain), cards.Unsigned},
		"alg none":                    {key.Compact(plain, h.Claims{"alg": "none"}), cards.Unsigned},
		"HMAC":                        {key.Sign(plain, h.Claims{"alg": "HS256"}), cards.Unsigned},
		"an unknown crit":             {key.Sign(plain, h.Claims{"crit": []string{"b64"}}), cards.Unsigned},
		"its own key":                 {stranger.Sign(plain, own), cards.Integrity},
		"its own key and no kid":      {stranger.Compact(plain, own, h.Claims{"kid": nil}), cards.Integrity},
		"its own key, unprotected":    {strings.Replace(stranger.Sign(plain), `"protected"`, `"header":`+h.JSON{Value: own}.Text()+`,"protected"`, 1), cards.Integrity},
		"its own key, tampered":       {tampered(stranger.Sign(plain, own)), cards.Unsigned},
		"tampered":                    {tampered(key.Sign(plain)), forged},
		"tampered whole body":         {strings.Join(swapped, "."), forged},
		"its own key, a trusted kid":  {stranger.Sign(plain, own, h.Claims{"kid": "k"}), forged},
		"tampered, then signed again": {h.WithSignatures(plain, key.Signature("other"), stranger.Signature(plain, own)), forged},
	} {
		t.Run(name, func(t *testing.T) {
			for _, require := range []bool{false, true} {
				var want error
				if c.want == forged {
					want = cards.ErrForged
				} else if require && c.want != cards.Trusted {
					want = cards.ErrUnsigned
				}
				verified, err := trusting(t, require, urls...).Verify(t.Context(), []byte(c.body), nil)
				if !errors.Is(err, want) {
					t.Fatalf("with require %v: %v, want %v", require, err, want)
				}
				if err == nil {
					h.Equal(t, "trust", verified.Verification.Trust, c.want)
					h.Equal(t, "has a doubt", verified.Doubt != nil, c.want != cards.Trusted && c.body != plain)
					h.Lacks(t, verified.Verification.KeySet, "secret")
				}
			}
		})
	}
}

func TestOnlyListedAlgorithmsCount(t *testing.T) {
	key := h.NewCardKey("k")
	v := verifier(t, nil, func(cfg *config.CardSignature) {
		cfg.TrustedJWKSURLs, cfg.Algorithms = []string{key.Publish(t)}, []string{"ES256"}
	})
	verified := verify(t, v, key.Sign(plain))
	h.Equal(t, "trust", verified.Verification.Trust, cards.Unsigned)
	h.Contains(t, verified.Doubt.Error(), "EdDSA is not in card_signature.algorithms")
}

func TestBadCardsAreErrors(t *testing.T) {
	key := h.NewCardKey("k")
	for body, want := range map[string]string{
		`{"name":"a","name":"b"}`: "repeats a key", key.Compact("[]"): "not a JSON object", "": "not valid JSON",
		h.WithSignatures(plain, slices.Repeat([]string{"{}"}, 17)...):         "more than 16 signatures",
		plain + strings.Repeat(" ", cards.MaxSize):                            "over 1048576 bytes",
		`{"a":` + strings.Repeat("[", 9999) + strings.Repeat("]", 9999) + "}": "nested more than 100 deep",
	} {
		if _, err := trusting(t, false).Verify(t.Context(), []byte(body), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gave %v, want %q", body, err, want)
		}
	}
}

func TestAnUnsignedCardLosesNothing(t *testing.T) {
	const card = `{"empty":"","large":12345678901234567891,"name":"echo"}`
	h.Equal(t, "card", string(verify(t, trusting(t, false), card).Current), card)
}

func TestKeysAreCachedAndFollowARotation(t *testing.T) {
	var (
		published atomic.Value
		fetches   atomic.Int32
	)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		h.Answer(published.Load().(string))(w, r)
	}))
	defer server.Close()
	v := trusting(t, true, server.URL)
	for i, key := range []h.CardKey{h.NewCardKey("a"), h.NewCardKey("b"), h.NewCardKey("b")} {
		published.Store(key.JWKS())
		for range 3 {
			verify(t, v, h.WithSignatures(plain, key.Signature(`{"name":"echo"}`)))
		}
		h.Equal(t, "fetches", int(fetches.Load()), i+1)
	}
}

func TestAJKUCountsOnlyOnAListedHost(t *testing.T) {
	key := h.NewCardKey("k")
	var fetches atomic.Int32
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch fetches.Add(1); r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/keys", http.StatusFound)
		case "/huge":
			h.Answer(key.JWKS()+strings.Repeat(" ", 1<<20))(w, r)
		default:
			h.Answer(key.JWKS())(w, r)
		}
	})
	secure, insecure := httptest.NewTLSServer(handler), httptest.NewServer(handler)
	defer secure.Close()
	defer insecure.Close()
	roots := x509.NewCertPool()
	roots.AddCert(secure.Certificate())
	for _, c := range []struct {
		host, jku string
		fetches   int32
		want      cards.Trust
	}{
		{"127.0.0.1", secure.URL + "/keys", 1, cards.Trusted},
		{"keys.invalid", secure.URL + "/keys", 0, cards.Unsigned},
		{"127.0.0.1", insecure.URL + "/keys", 0, cards.Unsigned},
		{"127.0.0.1", secure.URL + "/moved", 1, cards.Unsigned},
		{"127.0.0.1", secure.URL + "/huge", 1, cards.Unsigned},
		{"127.0.0.1", secure.URL + "/" + strings.Repeat("k", 2048), 0, cards.Unsigned},
	} {
		fetches.Store(0)
		v := verifier(t, roots, func(cfg *config.CardSignature) { cfg.JKUHosts = []string{c.host} })
		verified := verify(t, v, key.Sign(plain, h.Claims{"jku": c.jku}))
		h.Equal(t, "trust of "+c.jku, verified.Verification.Trust, c.want)
		h.Equal(t, "fetches of "+c.jku, fetches.Load(), c.fetches)
		if c.host == "keys.invalid" {
			h.Contains(t, verified.Doubt.Error(), "jku_hosts")
		}
	}
}

func TestALessProvenLegacyCardIsDerived(t *testing.T) {
	const current = `{"capabilities":{"extendedAgentCard":true},"name":"echo","supportedInterfaces":[{"protocolBinding":"JSONRPC","protocolVersion":"0.3","url":"/old"}]}`
	key := h.NewCardKey("k")
	v := trusting(t, false, key.Publish(t))
	for legacy, want := range map[string]string{
		key.Sign(plain): "/rpc", plain: "/old", h.WithSignatures(plain, key.Signature(current)): "/old", "": "/old",
	} {
		var body []byte
		if legacy != "" {
			body = []byte(legacy)
		}
		verified, err := v.Verify(t.Context(), []byte(key.Sign(current)), body)
		h.Must(t, err)
		offered := verified.Card(a2a.V03).Interfaces()
		h.Equal(t, "path", offered[len(offered)-1].URL.Path, want)
		h.Contains(t, string(verified.Card(a2a.V03).Behind(a2a.CardRewrite{})), `"preferredTransport":"JSONRPC"`)
	}
	if _, err := v.Verify(t.Context(), []byte(current), []byte(h.WithSignatures(plain, key.Signature("other")))); !errors.Is(err, cards.ErrForged) {
		t.Errorf("a forged 0.3 card beside an unsigned 1.0 one gave %v", err)
	}
}
