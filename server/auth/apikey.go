package auth

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/refusal"
)

type apiKey struct {
	secret digest
	caller *Caller
}

// FileKeyPrefix and its subject are the id of a key in the configuration. An id made from the secret would help to guess it.
const FileKeyPrefix = "config:"

func newAPIKey(cfg config.APIKey) apiKey {
	secret, caller := digestOf(string(cfg.Secret)), KeyCaller(FileKeyPrefix+cfg.Subject, cfg.Subject, cfg.Teams, cfg.Permissions)
	caller.apiKey = secret[:]
	return apiKey{secret, caller}
}

// KeyCaller is the holder of an API key. Its tasks go by the subject and not the secret, so that a rotated key keeps them.
func KeyCaller(id, subject string, teams, permissions []string) *Caller {
	key := apiCallerKey(subject)
	return &Caller{Scheme: SchemeAPIKey, Subject: subject, Verified: true, Key: key, Owner: key, Teams: teams, Permissions: permissions, KeyID: id}
}

// AcceptKeys lets the stored keys count as those of the configuration do. Call it before the first request.
func (a *Authenticator) AcceptKeys(keys *apikeys.Store) {
	if a.cfg.Verifies() {
		a.storedKeys = keys
	}
}

func (a *Authenticator) verifyStoredKey(ctx context.Context, secret string) (*Caller, error) {
	key, err := a.storedKeys.WithSecret(ctx, secret)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	caller, err := holderOf(key, now)
	if err == nil {
		a.storedKeys.NoteUse(key.ID, now)
	} else if key != nil {
		err = endedKeyError{err, key.ID}
	}
	return caller, err
}

// endedKeyError names a key that was good once, so that records show who still tries it.
type endedKeyError struct {
	error
	id string
}

func (e endedKeyError) Unwrap() error { return e.error }

// holderOf returns the caller of an active key, and an error for any other or for nil.
func holderOf(key *apikeys.Key, now time.Time) (*Caller, error) {
	if key == nil {
		return nil, errors.New("it matches no API key")
	}
	if state := key.State(now); state != apikeys.Active {
		return nil, &refusal.Error{
			Reason: refusal.AuthInvalid, Hint: "This API key is " + state + ". Ask the operator for a new one",
			Cause: fmt.Errorf("the key %s of %q is %s", key.ID, key.Subject, state),
		}
	}
	return KeyCaller(key.ID, key.Subject, key.Teams, key.Permissions), nil
}

// matchAPIKey compares digests, and all of them, so its time tells nothing of any secret.
func matchAPIKey(keys []apiKey, presented digest) *Caller {
	var match *Caller
	for _, key := range keys {
		if subtle.ConstantTimeCompare(key.secret[:], presented[:]) == 1 {
			match = key.caller
		}
	}
	return match
}
