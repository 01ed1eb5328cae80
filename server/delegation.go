package server

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/delegation"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// addDelegation comes before any other verifier of the gateway's own tokens.
func (s *Server) addDelegation(ctx context.Context, next *snapshot) error {
	tokens, err := s.delegation.Tokens(ctx, next.Config)
	if next.Delegation = tokens; tokens == nil {
		return err
	}
	// The pipeline takes a caller token before it asks here, so this is every other route.
	next.Auth.Accept(func(_ *http.Request, token string) (*auth.Caller, error) {
		if tokens.Recognises(token) {
			return nil, refusal.Hinted(refusal.AuthInvalid, "A caller token is good only as the Bearer credential of a call to an agent")
		}
		return nil, nil
	})
	return nil
}

// RotateCallerKey stores a new key for caller tokens, which running gateways publish at once and sign with after delay.
// With revoke they sign with it at once, and accept no other stored key. It returns the key's id, and when the others end.
func RotateCallerKey(ctx context.Context, cfg *config.Config, delay time.Duration, revoke bool) (id string, othersEnd time.Time, err error) {
	if cfg.Security.Delegation.SigningKey != "" && !revoke {
		return "", time.Time{}, errors.New("security.delegation.signing_key is set, so rotate that: add the new key to previous_keys, and later swap the two")
	}
	db, err := store.Open(ctx, cfg.Storage)
	if err != nil {
		return "", time.Time{}, err
	}
	done, err := delegation.Rotate(ctx, db, delay, revoke)
	return done.KeyID, done.OthersEnd, errors.Join(err, db.Close())
}
