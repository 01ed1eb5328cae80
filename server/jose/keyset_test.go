package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func encode(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

// jwkOf gives the JWK of a key, with more members if there are any.
func jwkOf(key any, members string) string {
	text := string(must(json.Marshal(must(jwk.FromRaw(key)))))
	return "{" + members + text[1:]
}

func setOf(keys ...string) KeySet {
	return must(ParseKeySet([]byte(`{"keys":[` + strings.Join(keys, ",") + `]}`)))
}

func sign(algorithm string, key any, members string) *Signed {
	input := encode(`{`+members+`"alg":"`+algorithm+`"}`) + "." + encode(`{"sub":"alice"}`)
	signer := must(jws.NewSigner(jwa.SignatureAlgorithm(canonicalAlgorithm(algorithm))))
	return must(Parse(input + "." + encode(string(must(signer.Sign([]byte(input), key))))))
}

func newEdKey() ed25519.PrivateKey {
	_, key, err := ed25519.GenerateKey(nil)
	return must(key, err)
}

func TestVerifiesEachAsymmetricAlgorithm(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	keys := map[string]crypto.Signer{
		"RS256": rsaKey, "RS384": rsaKey, "RS512": rsaKey, "PS256": rsaKey, "PS384": rsaKey, "PS512": rsaKey,
		"ES256": must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		"ES384": must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		"ES512": must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)),
		"EdDSA": newEdKey(), "Ed25519": newEdKey(),
	}
	for algorithm := range strings.FieldsSeq(Algorithms + " Ed25519") {
		key := keys[algorithm]
		set, message := setOf(jwkOf(key.Public(), `"kid":"k","alg":"`+algorithm+`",`)), sign(algorithm, key, `"kid":"k",`)
		if used, err := set.Verify(message); err != nil || !set.holds(used) {
			t.Errorf("%s: %v", algorithm, err)
		}
		message.input += "A"
		if _, err := set.Verify(message); !errors.Is(err, ErrSignature) {
			t.Errorf("%s, tampered with: %v", algorithm, err)
		}
	}
}

func TestUsesAKeyOnlyAsItWasMeant(t *testing.T) {
	key, weak := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 1024))
	curve, stranger := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), newEdKey()
	plain, good := jwkOf(key.Public(), `"kid":"k",`), sign("RS256", key, `"kid":"k",`)
	unsigned := must(Parse(encode(`{"alg":"none"}`) + "." + encode(`{}`) + "."))
	odd := `7,null,{"kty":"future"},{"kty":"RSA"},{"kty":"OKP","crv":"Ed25519","x":"AA"},{"kty":"EC","crv":"P-256","x":"AA","y":"AQ"},`

	for name, c := range map[string]struct {
		jwk     string
		message *Signed
		want    error
	}{
		"no kid":               {plain, sign("RS256", key, ""), nil},
		"among odd keys":       {odd + plain, good, nil},
		"another kid":          {plain, sign("RS256", key, `"kid":"other",`), ErrUnknownKey},
		"kid is a number":      {plain, sign("RS256", key, `"kid":1,`), ErrMalformed},
		"alg none":             {plain, unsigned, ErrAlgorithm},
		"public key as secret": {plain, sign("HS256", must(x509.MarshalPKIXPublicKey(key.Public())), ""), ErrAlgorithm},
		"symmetric key":        {jwkOf([]byte("secret"), ""), sign("HS256", []byte("secret"), ""), ErrAlgorithm},
		"crit":                 {plain, sign("RS256", key, `"crit":["x"],"x":1,`), ErrCritical},
		"key's alg differs":    {jwkOf(key.Public(), `"alg":"PS256",`), good, ErrUnknownKey},
		"for encryption":       {jwkOf(key.Public(), `"use":"enc",`), good, ErrUnknownKey},
		"not for verifying":    {jwkOf(key.Public(), `"key_ops":["encrypt"],`), good, ErrUnknownKey},
		"published privately":  {jwkOf(key, ""), good, ErrUnknownKey},
		"short modulus":        {jwkOf(weak.Public(), ""), sign("RS256", weak, ""), ErrUnknownKey},
		"another curve":        {jwkOf(curve.Public(), ""), sign("ES384", curve, ""), ErrUnknownKey},
		"brings its own key":   {plain, sign("EdDSA", stranger, `"jwk":`+jwkOf(stranger.Public(), "")+","), ErrUnknownKey},
	} {
		if _, err := setOf(c.jwk).Verify(c.message); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestRefusesAmbiguousInput(t *testing.T) {
	header := encode(`{"alg":"EdDSA"}`)
	for _, compact := range []string{
		"", "a.b", header + ".e30.AA.AA", header + ".e30=.AA", header + ".e30.AB",
		encode(`null`) + ".e30.AA", encode(`{"alg":"none","alg":"EdDSA"}`) + ".e30.AA",
	} {
		if _, err := Parse(compact); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: %v", compact, err)
		}
	}
	for _, payload := range []string{`[]`, `{"sub":"a","sub":"b"}`, `{"sub":"\ud800"}`, `{} {}`} {
		if _, err := must(Parse(header + "." + encode(payload) + ".")).Claims(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", payload, err)
		}
	}
	for _, document := range []string{`<html>`, `{"error":"busy"}`, `{"keys":[` + strings.Repeat("{},", maxKeys) + `{}]}`} {
		if _, err := ParseKeySet([]byte(document)); err == nil {
			t.Errorf("%.20s is taken for a key set", document)
		}
	}
}

func TestAnRSAKeyIsBounded(t *testing.T) {
	for bits, want := range map[uint]string{maxRSABits: familyRSA, maxRSABits + 1: ""} {
		if got := familyOfKey(&rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1)}); got != want {
			t.Errorf("a key of %d bits is of the family %q", bits, got)
		}
	}
}

func TestOnlySmallEd25519KeysAreKeptOfAStrangersSet(t *testing.T) {
	toText := base64.RawURLEncoding.EncodeToString
	edwards, _, _ := ed25519.GenerateKey(nil)
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	point, _ := other.PublicKey.Bytes()
	document := fmt.Appendf(nil, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q,"kid":"good"},{"kty":"OKP","crv":"Ed25519","x":%[1]q,"kid":%q},
		{"kty":"EC","crv":"P-256","x":%q,"y":%q,"kid":"other"}]}`, toText(edwards), strings.Repeat("k", 1000), toText(point[1:33]), toText(point[33:]))
	if all, err := ParseKeySet(document); err != nil || len(all.keys) != 3 {
		t.Fatalf("the document has %d sound keys: %v", len(all.keys), err)
	}
	if set, err := parseStrangersKeySet(document); err != nil || len(set.keys) != 1 || set.keys[0].id != "good" {
		t.Errorf("%d keys were kept: %v", len(set.keys), err)
	}
}
