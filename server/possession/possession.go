// Package possession checks that whoever presents a bound token holds its key.
//
// A token's cnf claim names a DPoP key (RFC 9449), a client certificate (RFC 8705) or both.
// Each that it names must be proved, and a cnf with neither, or with any other, is refused.
// A DPoP proof is good for one request: its method, its URL and its token, one time.
package possession

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
)

const (
	// Challenge tells a refused client which proofs are taken.
	Challenge = `DPoP error="invalid_dpop_proof", algs="` + jose.Algorithms + `"`

	proofLife     = time.Minute
	clockSkew     = 30 * time.Second
	maxProofBytes = 8 << 10
	maxIDBytes    = 256

	keyBinding         = "jkt"
	certificateBinding = "x5t#S256"
	// keycloakNote is no binding: Keycloak puts it beside jkt, to say what kind of proof is meant.
	keycloakNote = "kc-jkt-type"
)

// Presented is a verified token, and the request that it came with.
type Presented struct {
	Request *http.Request
	// URL is the request's, as the client knows it.
	URL    string
	Token  string
	Claims map[string]any
}

// IsBound reports whether a token's claims name a key that must be proved.
func IsBound(claims map[string]any) bool { return claims["cnf"] != nil }

// NeedsProof reports whether they name a DPoP key.
func NeedsProof(claims map[string]any) bool {
	bindings, _ := claims["cnf"].(map[string]any)
	return bindings[keyBinding] != nil
}

// Check returns a refusal unless every binding of the token is proved. Spent remembers the proofs.
func (p Presented) Check(spent *replay.Once) error {
	bindings, _ := p.Claims["cnf"].(map[string]any)
	key, certificate := bindings[keyBinding], bindings[certificateBinding]
	switch {
	case !IsBound(p.Claims):
		return unproved("Use a token that is bound to a key, with cnf.jkt or cnf.x5t#S256: security.auth.require_possession is on")
	case key == nil && certificate == nil, !allCheckable(bindings):
		return unproved("Bind the token with cnf.jkt or cnf.x5t#S256: no other cnf can be checked")
	case certificate != nil && !p.cameWith(certificate):
		return unproved("Connect with the client certificate that the token is bound to")
	case key != nil:
		return p.checkProof(key, spent)
	default:
		return nil
	}
}

func allCheckable(bindings map[string]any) bool {
	for name, value := range bindings {
		if name != keyBinding && name != certificateBinding && (name != keycloakNote || value != "DPoP") {
			return false
		}
	}
	return true
}

func (p Presented) cameWith(certificate any) bool {
	conn := p.Request.TLS
	return conn != nil && len(conn.VerifiedChains) > 0 && certificate == digest(conn.PeerCertificates[0].Raw)
}

func (p Presented) checkProof(thumbprint any, spent *replay.Once) error {
	proofs := p.Request.Header.Values("DPoP")
	if len(proofs) != 1 || len(proofs[0]) > maxProofBytes || jose.TypeOf(proofs[0]) != "dpop+jwt" {
		return unproved("Send one DPoP header, of the typ dpop+jwt and at most %d bytes: the token is bound to a key", maxProofBytes)
	}
	key, claims, err := readProof(proofs[0])
	if err != nil {
		return unproved("Sign the DPoP proof with the public key in its header: %v", err)
	}
	id, _ := claims["jti"].(string)
	target, _ := claims["htu"].(string)
	issued, _ := jose.Seconds(claims["iat"])
	age := float64(time.Now().UnixMilli())/1000 - issued
	switch {
	case thumbprint != key.Thumbprint():
		return unproved("Sign the DPoP proof with the key that the token is bound to")
	case claims["htm"] != p.Request.Method || !sameResource(target, p.URL):
		return unproved("Make the DPoP proof for this request's method and URL")
	case claims["ath"] != digest([]byte(p.Token)):
		return unproved("Put the token's hash in the DPoP proof's ath")
	case age > proofLife.Seconds() || age < -clockSkew.Seconds():
		return unproved("Make a new DPoP proof, whose iat is now")
	case id == "" || len(id) > maxIDBytes:
		return unproved("Give the DPoP proof a jti of at most %d bytes", maxIDBytes)
	}
	err = spent.Accept(p.Request.Context(), key.Thumbprint(), id, time.Unix(int64(issued), 0).Add(proofLife+clockSkew))
	if errors.Is(err, replay.ErrReplay) {
		return unproved("Make a new DPoP proof for each request: this one was used")
	}
	return replay.Refusal(err)
}

func readProof(compact string) (key jose.PublicKey, claims map[string]any, _ error) {
	signed, err := jose.Parse(compact)
	if err != nil {
		return key, nil, err
	}
	header, err := signed.Header()
	if err == nil {
		key, err = jose.ParsePublicKey(header.Key)
	}
	if err == nil {
		err = key.Verify(signed)
	}
	claims, claimsErr := signed.Claims()
	return key, claims, cmp.Or(err, claimsErr)
}

// sameResource compares URLs without their queries, as RFC 3986 normalises them.
func sameResource(claimed, actual string) bool {
	normal := func(address string) string {
		u, err := url.Parse(address)
		if err != nil || u.Host == "" {
			return ""
		}
		defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
		return fmt.Sprintf("%s://%s%s", u.Scheme, strings.TrimSuffix(strings.ToLower(u.Host), defaultPort), cmp.Or(u.Path, "/"))
	}
	return normal(actual) != "" && normal(claimed) == normal(actual)
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func unproved(format string, args ...any) error {
	return refusal.Hinted(refusal.AuthInvalid, format, args...)
}
