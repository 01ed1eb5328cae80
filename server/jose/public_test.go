package jose

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
)

func TestOnlySmallEd25519KeysAreKeptOfAStrangersSet(t *testing.T) {
	encode := base64.RawURLEncoding.EncodeToString
	edwards, _, _ := ed25519.GenerateKey(nil)
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	point, _ := other.PublicKey.Bytes()
	document := fmt.Appendf(nil, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q,"kid":"good"},{"kty":"OKP","crv":"Ed25519","x":%[1]q,"kid":%q},
		{"kty":"EC","crv":"P-256","x":%q,"y":%q,"kid":"other"}]}`, encode(edwards), strings.Repeat("k", 1000), encode(point[1:33]), encode(point[33:]))
	if all, err := ParseKeySet(document); err != nil || len(all.keys) != 3 {
		t.Fatalf("the document has %d sound keys: %v", len(all.keys), err)
	}
	if set, err := parseStrangersKeySet(document); err != nil || len(set.keys) != 1 || set.keys[0].id != "good" {
		t.Errorf("%d keys were kept: %v", len(set.keys), err)
	}
}
