package jose

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
)

// ParseRSAKey reads a key for RS256 from PEM. A public one can be published, and cannot sign.
func ParseRSAKey(text []byte) (*PrivateKey, error) {
	material, _, err := jwk.DecodePEM(text)
	plain, _ := jwk.PublicRawKeyOf(material) // nil has no family
	if err != nil || familyOfKey(plain) != familyRSA {
		return nil, errors.New("expected an unencrypted RSA key of 2,048 to 8,192 bits, in PEM form")
	}
	key := &PrivateKey{algorithm: jwa.RS256}
	if _, private := material.(*rsa.PrivateKey); !private {
		return key, key.describe(plain)
	}
	return key, key.hold(material, plain)
}

// NewRSAKey returns a new private key in PEM form.
func NewRSAKey() ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, minRSABits)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}
