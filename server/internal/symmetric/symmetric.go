// Package symmetric encrypts and signs with shared secrets.
//
// A Cipher is AES-256-GCM, and draws a random nonce for each message. What it has sealed opens only
// unchanged, with the same key and the same label. Cookies, tokens and rows hold what it seals, so the format stays.
package symmetric

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
)

// KeySize is the length of a Cipher's key, in bytes.
const KeySize = 32

// Cipher encrypts and authenticates messages under one key. It is safe for concurrent use.
type Cipher struct{ aead cipher.AEAD }

// NewCipher returns the cipher of a key that is already uniformly random, such as a digest.
func NewCipher(key [KeySize]byte) Cipher {
	block, _ := aes.NewCipher(key[:])              // the key has a valid length
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and the cipher is AES
	return Cipher{aead}
}

// DeriveCipher derives a key from secret with HKDF. Each purpose gets another key.
func DeriveCipher(secret []byte, purpose string) (Cipher, error) {
	key, err := hkdf.Key(sha256.New, secret, nil, purpose, KeySize)
	if err != nil {
		return Cipher{}, err
	}
	return NewCipher([KeySize]byte(key)), nil
}

// Seal encrypts plain, and binds it to a label, which may be "".
func (c Cipher) Seal(label string, plain []byte) []byte {
	return c.aead.Seal(nil, nil, plain, []byte(label)) //nolint:gosec // this cipher draws its own nonce
}

// Open undoes Seal.
func (c Cipher) Open(label string, sealed []byte) ([]byte, error) {
	return c.aead.Open(nil, nil, sealed, []byte(label))
}

// SealJSON seals the JSON of value, and returns it in URL-safe base64. The value must be one that marshals.
func (c Cipher) SealJSON(label string, value any) string {
	plain, _ := json.Marshal(value) // what does not marshal does not open either
	return base64.RawURLEncoding.EncodeToString(c.Seal(label, plain))
}

// OpenJSON undoes SealJSON into value, and reports whether it could.
func (c Cipher) OpenJSON(label, sealed string, value any) bool {
	encrypted, _ := base64.RawURLEncoding.DecodeString(sealed)
	plain, err := c.Open(label, encrypted)
	return err == nil && json.Unmarshal(plain, value) == nil
}

// Signature is "sha256=" and the HMAC of the joined parts in hex, as the gateway's signature headers have it.
func Signature(secret []byte, parts ...[]byte) string {
	mac := hmac.New(sha256.New, secret)
	for _, part := range parts {
		_, _ = mac.Write(part)
	}
	return "sha256=" + hex.EncodeToString(mac.Sum(nil))
}
