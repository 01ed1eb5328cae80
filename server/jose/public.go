package jose

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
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

// Named returns the key of the set that has this kid.
func (s KeySet) Named(id string) (PublicKey, error) {
	for _, key := range s.keys {
		if key.id == id {
			key.id = ""
			return PublicKey{key}, nil
		}
	}
	return PublicKey{}, ErrUnknownKey
}

func parseStrangersKeySet(document []byte) (KeySet, error) {
	const mostKeys, longestLabels = 20, 512
	var jwks struct {
		Keys []struct {
			Type string `json:"kty"`
		} `json:"keys"`
	}
	if json.Unmarshal(document, &jwks) != nil || len(jwks.Keys) > mostKeys {
		return KeySet{}, fmt.Errorf("expected a JWKS with at most %d keys", mostKeys)
	}
	for _, key := range jwks.Keys {
		if key.Type != "RSA" && key.Type != "EC" && key.Type != "OKP" {
			return KeySet{}, errors.New("the JWKS holds a key that is not RSA, EC or OKP")
		}
	}
	set, err := ParseKeySet(document)
	// Any other key, and any label, could keep most of the document in memory.
	set.keys = slices.DeleteFunc(set.keys, func(key publicKey) bool {
		return key.family != familyEd25519 || len(key.id)+len(key.algorithm) > longestLabels
	})
	return set, err
}

// TypeOf returns the typ of a compact JWS in lower case, or "". It reads the header alone, and verifies nothing.
func TypeOf(compact string) string {
	encoded, _, _ := strings.Cut(compact, ".")
	header, _ := base64.RawURLEncoding.DecodeString(encoded)
	fields, _ := decodeObject(header)
	kind, _ := fields["typ"].(string)
	return strings.TrimPrefix(strings.ToLower(kind), "application/")
}

// Seconds reads a claim that is a time.
func Seconds(claim any) (float64, bool) {
	number, _ := claim.(json.Number)
	value, err := number.Float64()
	return value, err == nil
}
