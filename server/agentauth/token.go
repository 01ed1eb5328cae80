package agentauth

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
)

const (
	hostJWT  = "host+jwt"
	agentJWT = "agent+jwt"

	longestLife   = 60 * time.Second
	clockSkew     = 30 * time.Second
	maxTokenBytes = 16 << 10
	maxIDBytes    = 256
)

// token is a JWT of the right kind, audience and time. Its signature is yet to be checked.
type token struct {
	compact string
	signed  *jose.Signed
	keyID   string
	claims  map[string]any
	expires time.Time
}

func (c *call) bearer() string {
	if lines := c.R.Header.Values("Authorization"); len(lines) == 1 {
		if credential, scheme := auth.CredentialOf(lines[0]); scheme != "" {
			return credential
		}
	}
	return ""
}

func readToken(compact, kind string, audiences ...string) (*token, error) {
	if len(compact) > maxTokenBytes || jose.TypeOf(compact) != kind {
		return nil, badJWT("Send a JWT of the typ %s and at most %d bytes, as a bearer token", kind, maxTokenBytes)
	}
	signed, err := jose.Parse(compact)
	if err != nil {
		return nil, badJWT("The JWT is not well-formed")
	}
	t := &token{compact: compact, signed: signed}
	header, err := signed.Header()
	if t.keyID = header.KeyID; err != nil || header.Algorithm != "EdDSA" {
		return nil, badJWT("Sign the JWT with EdDSA, and with no critical header")
	}
	if t.claims, err = signed.Claims(); err != nil {
		return nil, badJWT("The JWT's claims are not a well-formed JSON object")
	}
	if !slices.ContainsFunc(audiences, func(audience string) bool { return t.names("aud", audience) }) {
		return nil, badJWT("Make the JWT for the aud %s", audiences[0])
	}
	if id := t.text("jti"); id == "" || len(id) > maxIDBytes {
		return nil, badJWT("Give the JWT a jti of at most %d bytes", maxIDBytes)
	}
	return t, t.checkTimes()
}

func (t *token) checkTimes() error {
	now := float64(time.Now().UnixMilli()) / 1000
	issued, hasIssued := jose.Seconds(t.claims["iat"])
	expires, hasExpiry := jose.Seconds(t.claims["exp"])
	starts, _ := jose.Seconds(t.claims["nbf"])
	switch {
	case !hasIssued || !hasExpiry || expires-issued > longestLife.Seconds() || expires < issued:
		return badJWT("Give the JWT an iat, and an exp at most %.0f seconds later", longestLife.Seconds())
	case expires <= now:
		return badJWT("The JWT has expired")
	case max(issued, starts) > now+clockSkew.Seconds():
		return badJWT("The JWT is from the future. Check the client's clock")
	}
	t.expires = time.UnixMilli(int64(expires * 1000))
	return nil
}

func (t *token) text(claim string) string {
	text, _ := t.claims[claim].(string)
	return text
}

// names reports whether a claim is this text, or a list that holds it.
func (t *token) names(claim, text string) bool {
	list, _ := t.claims[claim].([]any)
	return t.text(claim) == text || slices.Contains(list, any(text))
}

// covers reports whether the JWT leaves its agent this capability.
func (t *token) covers(capability string) bool {
	return t.claims["capabilities"] == nil || t.names("capabilities", capability)
}

// spend takes the jti of a token that signer has signed.
func (t *token) spend(ctx context.Context, ids *replay.Once, signer string) error {
	err := ids.Accept(ctx, signer, t.text("jti"), t.expires.Add(clockSkew))
	if errors.Is(err, replay.ErrReplay) {
		return ledger.Refuse(refusal.AuthInvalid, "invalid_jwt", "Sign a new JWT for each request: this jti was used, and a replay is refused")
	}
	return replay.Refusal(err)
}

func badJWT(format string, args ...any) error {
	return refusal.Hinted(refusal.AuthInvalid, format, args...)
}
