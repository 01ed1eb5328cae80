package harness

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"strings"
	"time"
)

// Key is an Ed25519 key.
type Key struct{ private ed25519.PrivateKey }

// NewKey makes one.
func NewKey() Key {
	_, private, _ := ed25519.GenerateKey(nil)
	return Key{private}
}

// KeyNamed is the same key in every run, and so no secret.
func KeyNamed(name string) Key {
	seed := sha256.Sum256([]byte(name))
	return Key{ed25519.NewKeyFromSeed(seed[:])}
}

// JWK is its public half.
func (k Key) JWK() Claims {
	return Claims{"kty": "OKP", "crv": "Ed25519", "x": base64.RawURLEncoding.EncodeToString(k.private[ed25519.SeedSize:])}
}

// PrivateJWK is the whole of it.
func (k Key) PrivateJWK() Claims {
	jwk := k.JWK()
	jwk["d"] = base64.RawURLEncoding.EncodeToString(k.private.Seed())
	return jwk
}

// Thumbprint is its name by RFC 7638.
func (k Key) Thumbprint() string { return Challenge(ToJSON(k.JWK())) }

// Sign makes a JWT that lives a minute and has a new jti. Each of claims overrides those before, and nil removes.
func (k Key) Sign(header Claims, claims ...Claims) string {
	now := time.Now().Unix()
	header["alg"] = "EdDSA"
	return signCompact(k.private, header, ToJSON(overridden(Claims{"iat": now, "exp": now + 60, "jti": rand.Text()}, claims)))
}

// Proof is the DPoP header line for "METHOD url" with a token.
func (k Key) Proof(request, token string, more ...Claims) string {
	method, address, _ := strings.Cut(request, " ")
	claims := append([]Claims{{"htm": method, "htu": address, "ath": Challenge(token), "exp": nil}}, more...)
	return "DPoP: " + k.Sign(Claims{"typ": "dpop+jwt", "jwk": k.JWK()}, claims...)
}

// overridden writes each of more over claims, and removes those that are then nil.
func overridden(claims Claims, more []Claims) Claims {
	for _, extra := range more {
		maps.Copy(claims, extra)
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

func signCompact(key ed25519.PrivateKey, header Claims, payload string) string {
	encode := base64.RawURLEncoding.EncodeToString
	input := encode([]byte(ToJSON(header))) + "." + encode([]byte(payload))
	return input + "." + encode(ed25519.Sign(key, []byte(input)))
}
