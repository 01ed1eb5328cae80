package main

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

const issuerName, audience = "https://issuer.example", "bench"

// issuer signs RS256 tokens, and EdDSA ones where a million are needed.
type issuer struct {
	rsa *rsa.PrivateKey
	ed  ed25519.PrivateKey
}

func newIssuer() (*issuer, error) {
	_, ed, _ := ed25519.GenerateKey(nil)
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	return &issuer{key, ed}, err
}

func encode(content []byte) string { return base64.RawURLEncoding.EncodeToString(content) }

func (i *issuer) keySet() []byte {
	return fmt.Appendf(nil, `{"keys":[{"kty":"RSA","kid":"RS256","e":"AQAB","n":%q},{"kty":"OKP","kid":"EdDSA","crv":"Ed25519","x":%q}]}`,
		encode(i.rsa.N.Bytes()), encode(i.ed[ed25519.SeedSize:]))
}

// caller is someone with a subject, a team and an address of their own.
type caller struct {
	subject, team string
	address       netip.Addr
}

func callerNumber(n int) caller {
	return caller{fmt.Sprint("caller-", n), fmt.Sprint("crew-", n%20), netip.AddrFrom4([4]byte{100, byte(64 + n>>16), byte(n >> 8), byte(n)})}
}

// headers are those of each of the caller's requests.
func (i *issuer) headers(c caller, algorithm string) string {
	signed := encode(fmt.Appendf(nil, `{"alg":%q,"kid":%[1]q}`, algorithm)) + "." + encode(fmt.Appendf(nil,
		`{"iss":%q,"aud":%q,"sub":%q,"teams":[%q],"exp":%d}`, issuerName, audience, c.subject, c.team, time.Now().Add(time.Hour).Unix()))
	var signature []byte
	if digest := sha256.Sum256([]byte(signed)); algorithm == "RS256" {
		signature, _ = rsa.SignPKCS1v15(nil, i.rsa, crypto.SHA256, digest[:]) // the key is sound
	} else {
		signature = ed25519.Sign(i.ed, []byte(signed))
	}
	return fmt.Sprintf("Authorization: Bearer %s.%s\r\nX-Forwarded-For: %s\r\nUser-Agent: %s\r\n", signed, encode(signature), c.address, userAgent)
}

const userAgent = "a2a-client/1.0"

// sender writes requests whose bodies have one size, and a messageId that no other has.
type sender struct {
	path, method, text string
	buffer             []byte
}

const bodyFormat = `{"jsonrpc":"2.0","id":1,"method":"%s","params":{"message":{"kind":"message","messageId":"%020d","role":"user","parts":[{"kind":"text","text":"%s"}]}}}`

func newSender(path, method string, size int) *sender {
	return &sender{path: path, method: method, text: strings.Repeat("x", size-len(fmt.Sprintf(bodyFormat, method, 0, "")))}
}

// request is good until the next.
func (s *sender) request(headers string, number int64) []byte {
	const fixed = len(bodyFormat) - len("%s%020d%s") + 20
	s.buffer = fmt.Appendf(s.buffer[:0], "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n%s\r\n"+bodyFormat,
		s.path, fixed+len(s.method)+len(s.text), headers, s.method, number, s.text)
	return s.buffer
}
