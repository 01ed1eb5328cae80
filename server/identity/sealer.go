package identity

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
)

// sealer encrypts and authenticates what a browser carries for the service.
type sealer struct{ cipher cipher.AEAD }

func newSealer(secret []byte) (sealer, error) {
	key, err := hkdf.Key(sha256.New, secret, nil, "sentinel session", 32)
	if err != nil {
		return sealer{}, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return sealer{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return sealer{aead}, err
}

// seal binds value to a name: its cookie's, or its purpose on a page.
func (s sealer) seal(name string, value any) string {
	plain, _ := json.Marshal(value)                                                           // the service's own types cannot fail
	return base64.RawURLEncoding.EncodeToString(s.cipher.Seal(nil, nil, plain, []byte(name))) //nolint:gosec // this cipher draws its own nonce
}

func (s sealer) open(name, sealed string, value any) bool {
	encrypted, _ := base64.RawURLEncoding.DecodeString(sealed)
	plain, err := s.cipher.Open(nil, nil, encrypted, []byte(name))
	return err == nil && json.Unmarshal(plain, value) == nil
}
