package harness

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http/httptest"
	"strings"
	"testing"
)

// CardKey is an Ed25519 key that signs cards. It shares no code with the gateway.
type CardKey struct {
	ID      string
	private ed25519.PrivateKey
}

// NewCardKey makes up a key.
func NewCardKey(id string) CardKey {
	_, private, _ := ed25519.GenerateKey(nil)
	return CardKey{id, private}
}

// JWK is the public key, with the members that its thumbprint covers.
func (k CardKey) JWK() Claims {
	return Claims{"crv": "Ed25519", "kty": "OKP", "x": base64.RawURLEncoding.EncodeToString(k.private[ed25519.SeedSize:])}
}

// Thumbprint is the key's RFC 7638 name.
func (k CardKey) Thumbprint() string {
	digest := sha256.Sum256([]byte(JSON{k.JWK()}.Text()))
	return base64.RawURLEncoding.EncodeToString(digest[:])
}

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
	header := Claims{"alg": "EdDSA", "typ": "JOSE", "kid": k.ID}
	for _, extra := range more {
		maps.Copy(header, extra)
	}
	maps.DeleteFunc(header, func(_ string, value any) bool { return value == nil })
	encoded, _ := json.Marshal(header)
	input := base64.RawURLEncoding.EncodeToString(encoded) + "." + base64.RawURLEncoding.EncodeToString([]byte(payload))
	return input + "." + base64.RawURLEncoding.EncodeToString(ed25519.Sign(k.private, []byte(input)))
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
