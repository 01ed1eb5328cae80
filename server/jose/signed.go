// Package jose makes JSON Web Signatures, and verifies them against local and remote key sets.
//
// Only asymmetric algorithms are accepted, and a key is used only with an algorithm
// that fits its type, its alg and its use. Keys come from the set alone, never from
// the signed message. No error holds any part of a message. This is the only package
// that imports jwx, and none of jwx's types leave it.
package jose

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Algorithms are the accepted signature algorithms, separated by spaces.
const Algorithms = "ES256 ES384 ES512 EdDSA RS256 RS384 RS512 PS256 PS384 PS512"

// The reasons why a message is refused.
var (
	ErrMalformed  = errors.New("not a well-formed JWS")
	ErrAlgorithm  = errors.New("the signature algorithm is not an accepted asymmetric one")
	ErrCritical   = errors.New("the header has a critical extension that is not supported")
	ErrUnknownKey = errors.New("no trusted key has this key id and algorithm")
	ErrSignature  = errors.New("the signature is wrong")
)

// Signed is a JWS in compact form. Nothing in it is trusted until a key set has verified it.
type Signed struct {
	header    map[string]any
	payload   []byte
	input     string // what the signature covers
	signature []byte
}

// Parse reads header.payload.signature, and verifies nothing.
func Parse(compact string) (*Signed, error) {
	parts := strings.SplitN(compact, ".", 4)
	if len(parts) != 3 {
		return nil, ErrMalformed
	}
	var decoded [3][]byte
	for i, part := range parts {
		var err error
		if decoded[i], err = base64.RawURLEncoding.Strict().DecodeString(part); err != nil {
			return nil, ErrMalformed
		}
	}
	header, err := decodeObject(decoded[0])
	if err != nil {
		return nil, err
	}
	return &Signed{header: header, payload: decoded[1], input: compact[:len(parts[0])+1+len(parts[1])], signature: decoded[2]}, nil
}

// Over returns the signature with another payload, as one that was sent without its own needs.
func (s *Signed) Over(payload []byte) *Signed {
	protected, _, _ := strings.Cut(s.input, ".")
	return &Signed{header: s.header, payload: payload, input: signingInput(protected, payload), signature: s.signature}
}

func signingInput(protected string, payload []byte) string {
	return protected + "." + base64.RawURLEncoding.EncodeToString(payload)
}

// Payload is what the message says, true or not.
func (s *Signed) Payload() []byte { return s.payload }

// Header is what a protected header claims about its key.
type Header struct {
	Algorithm, KeyID string
	// KeySetURL is the jku, and Key the decoded jwk. The message's author chose both.
	KeySetURL string
	Key       any
}

// Header fails for a header that no key could make acceptable.
func (s *Signed) Header() (Header, error) {
	algorithm, keyID, err := s.keyHints()
	address, _ := s.header["jku"].(string)
	return Header{Algorithm: algorithm, KeyID: keyID, KeySetURL: address, Key: s.header["jwk"]}, err
}

// Claims reads the payload as a JWT's claims. Numbers are json.Number.
func (s *Signed) Claims() (map[string]any, error) { return decodeObject(s.payload) }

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

// decodeObject refuses what two readers could take differently: repeated names and broken UTF-8.
func decodeObject(text []byte) (map[string]any, error) {
	if !jsontext.Value(text).IsValid() {
		return nil, ErrMalformed
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var object map[string]any
	if err := decoder.Decode(&object); err != nil || object == nil {
		return nil, ErrMalformed
	}
	return object, nil
}

// keyHints returns the header's algorithm and key id, if it is a header that can be honoured.
func (s *Signed) keyHints() (algorithm, keyID string, err error) {
	if _, critical := s.header["crit"]; critical {
		return "", "", ErrCritical
	}
	algorithm, _ = s.header["alg"].(string)
	if algorithm = canonicalAlgorithm(algorithm); familyOf(algorithm) == "" {
		return "", "", ErrAlgorithm
	}
	keyID, isText := s.header["kid"].(string)
	if !isText && s.header["kid"] != nil {
		return "", "", ErrMalformed
	}
	return algorithm, keyID, nil
}

// canonicalAlgorithm maps the name that RFC 9864 gives EdDSA to the one that jwx knows.
func canonicalAlgorithm(algorithm string) string {
	if algorithm == "Ed25519" {
		return "EdDSA"
	}
	return algorithm
}

// familyOf names the kind of key that an algorithm needs, or "" for one that is not accepted.
func familyOf(algorithm string) string {
	switch algorithm {
	case "RS256", "RS384", "RS512", "PS256", "PS384", "PS512":
		return familyRSA
	case "ES256":
		return "P-256"
	case "ES384":
		return "P-384"
	case "ES512":
		return "P-521"
	case "EdDSA":
		return familyEd25519
	default:
		return ""
	}
}
