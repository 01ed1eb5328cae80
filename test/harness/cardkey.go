package harness

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
)

// CardKey is an Ed25519 key that signs cards. It shares no code with the gateway.
type CardKey struct {
	Key
	ID string
}

// NewCardKey makes up a key.
func NewCardKey(id string) CardKey { return CardKey{NewKey(), id} }

// JWKS is a key set with this key.
func (k CardKey) JWKS() string {
	key := k.JWK()
	key["kid"] = k.ID
	return `{"keys":[` + JSON{key}.Text() + `]}`
}

// Publish serves JWKS until the test ends, and returns its URL.
func (k CardKey) Publish(t testing.TB) string {
	server := httptest.NewServer(Answer(k.JWKS()))
	t.Cleanup(server.Close)
	return server.URL + "/jwks"
}

// PEM is the private key.
func (k CardKey) PEM() string {
	der, _ := x509.MarshalPKCS8PrivateKey(k.private)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// Compact signs payload as a whole, with more header members if given. A nil value removes one.
func (k CardKey) Compact(payload string, more ...Claims) string {
	return signCompact(k.private, overridden(Claims{"alg": "EdDSA", "typ": "JOSE", "kid": k.ID}, more), payload)
}

// Signature is an entry of a card's signatures, over payload.
func (k CardKey) Signature(payload string, more ...Claims) string {
	parts := strings.Split(k.Compact(payload, more...), ".")
	return fmt.Sprintf(`{"protected":%q,"signature":%q}`, parts[0], parts[2])
}

// Sign returns card, which is written in canonical form, with a signature over it.
func (k CardKey) Sign(card string, more ...Claims) string {
	return WithSignatures(card, k.Signature(card, more...))
}

// Signed reports whether entry, one of a card's signatures, is this key's over payload.
func (k CardKey) Signed(entry JSON, payload string) bool {
	signature, _ := base64.RawURLEncoding.DecodeString(entry.Text("signature"))
	input := entry.Text("protected") + "." + base64.RawURLEncoding.EncodeToString([]byte(payload))
	return ed25519.Verify(ed25519.PublicKey(k.private[ed25519.SeedSize:]), []byte(input), signature)
}

// WithSignatures adds entries to card as its signatures.
func WithSignatures(card string, entries ...string) string {
	return strings.TrimSuffix(card, "}") + `,"signatures":[` + strings.Join(entries, ",") + `]}`
}
