package jose_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/jose"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestPrivateKeysSignWhatTheirJWKSVerifies(t *testing.T) {
	block := func(kind string, der []byte, err error) string {
		h.Must(t, err)
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	pkcs8 := func(key any) string {
		der, err := x509.MarshalPKCS8PrivateKey(key)
		return block("PRIVATE KEY", der, err)
	}
	p256, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	p384, _ := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	_, edwards, _ := ed25519.GenerateKey(nil)
	sec1, err := x509.MarshalECPrivateKey(p256)

	var keys []*jose.PrivateKey
	for _, text := range []string{pkcs8(p256), pkcs8(edwards), block("EC PARAMETERS", []byte{6}, nil) + block("EC PRIVATE KEY", sec1, err)} {
		key, err := jose.ParsePrivateKey([]byte(text))
		h.Must(t, err)
		keys = append(keys, key)
	}
	document := jose.PublicJWKS(keys...)
	h.Lacks(t, string(document), `"d"`)
	published, err := jose.ParseKeySet(document)
	h.Must(t, err)
	for _, key := range keys {
		protected, signature, err := key.Sign(map[string]string{"alg": "none"}, []byte("payload"))
		h.Must(t, err)
		signed, err := jose.Parse(protected + ".." + signature)
		h.Must(t, err)
		_, err = published.Verify(signed.Over([]byte("payload")))
		h.Must(t, err)
		if _, err := published.Verify(signed.Over([]byte("other"))); !errors.Is(err, jose.ErrSignature) {
			t.Errorf("another payload gave %v", err)
		}
	}

	for _, text := range []string{"", pkcs8(p384), block("PUBLIC KEY", sec1, nil), block("ENCRYPTED PRIVATE KEY", []byte("x"), nil)} {
		if _, err := jose.ParsePrivateKey([]byte(text)); err == nil || !strings.Contains(err.Error(), "P-256") {
			t.Errorf("%.30q gave %v", text, err)
		}
	}
}
