package jose

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
)

// PublicKey is one public signing key.
type PublicKey struct{ key publicKey }

// ParsePublicKey reads a decoded JWK. It refuses a private key.
func ParsePublicKey(decoded any) (PublicKey, error) {
	raw, _ := json.Marshal(decoded) // what fails is no key either
	key, ok := parseKey(raw)
	if !ok {
		return PublicKey{}, errors.New("not the JWK of a public signing key")
	}
	key.id = "" // a key that stands alone answers to any kid
	return PublicKey{key}, nil
}

// Ed25519Key is the key whose JWK has this x.
func Ed25519Key(x string) (PublicKey, error) {
	return ParsePublicKey(map[string]string{"kty": "OKP", "crv": familyEd25519, "x": x})
}

// Thumbprint is the name that RFC 7638 gives the key.
func (k PublicKey) Thumbprint() string { return k.key.thumbprint }

// Ed25519 returns the x of the key's JWK, or "" for another kind of key.
func (k PublicKey) Ed25519() string {
	material, _ := k.key.material.(ed25519.PublicKey)
	return base64.RawURLEncoding.EncodeToString(material)
}

// Verify checks that the key made the message's signature.
func (k PublicKey) Verify(message *Signed) error {
	_, err := KeySet{[]publicKey{k.key}}.Verify(message)
	return err
}
