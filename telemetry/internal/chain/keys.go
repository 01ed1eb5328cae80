package chain

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/sentinel/sentinel/server/jose"
)

const minRSABits = 2048

// publicKey reports whether it has signed a text.
type publicKey func(text, signature []byte) bool

func newPublicKey(key any) (publicKey, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return func(text, signature []byte) bool { return ed25519.Verify(key, text, signature) }, nil
	case *ecdsa.PublicKey:
		return func(text, signature []byte) bool { return ecdsa.VerifyASN1(key, hashOf(text), signature) }, nil
	case *rsa.PublicKey:
		if key.N.BitLen() >= minRSABits {
			return func(text, signature []byte) bool {
				return rsa.VerifyPKCS1v15(key, crypto.SHA256, hashOf(text), signature) == nil
			}, nil
		}
	}
	return nil, fmt.Errorf("expected an EC or Ed25519 key, or an RSA key of at least %d bits; make one with `sentinel bundle keygen`", minRSABits)
}

func hashOf(text []byte) []byte {
	sum := sha256.Sum256(text)
	return sum[:]
}

func sign(key crypto.Signer, text []byte) ([]byte, error) {
	if _, whole := key.Public().(ed25519.PublicKey); whole {
		return key.Sign(rand.Reader, text, crypto.Hash(0))
	}
	return key.Sign(rand.Reader, hashOf(text), crypto.SHA256)
}

// readKeys does not name the file, in whose place people sometimes paste a key.
func readKeys(file string) ([]any, error) {
	content, err := os.ReadFile(file)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("the file cannot be read: %w", failure.Err)
	}
	return jose.ParsePEMKeys(content)
}

// ReadPrivateKey reads a PEM key that can sign a log.
func ReadPrivateKey(file string) (crypto.Signer, error) {
	keys, err := readKeys(file)
	if err != nil {
		return nil, err
	}
	key, ok := keys[0].(crypto.Signer)
	if !ok {
		return nil, errors.New("the file holds no private key; signing needs the .key file")
	}
	_, err = newPublicKey(key.Public())
	return key, err
}

func readPublicKeys(file string) (public []publicKey, _ error) {
	keys, err := readKeys(file)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		if _, private := key.(crypto.Signer); private {
			return nil, errors.New("this is a private key; give the .pub file, or make one with `openssl pkey -pubout`")
		}
		verify, err := newPublicKey(key)
		if err != nil {
			return nil, err
		}
		public = append(public, verify)
	}
	return public, nil
}
