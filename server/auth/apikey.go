package auth

import (
	"crypto/subtle"

	"github.com/sentinel/sentinel/server/config"
)

type apiKey struct {
	secret digest
	caller *Caller
}

// newAPIKey ties the caller to the subject and not the secret, so that a rotated key keeps its tasks.
func newAPIKey(cfg config.APIKey) apiKey {
	key, secret := apiCallerKey(cfg.Subject), digestOf(string(cfg.Secret))
	return apiKey{
		secret: secret,
		caller: &Caller{
			Scheme: SchemeAPIKey, Subject: cfg.Subject, Verified: true, Key: key, Owner: key,
			Teams: cfg.Teams, Permissions: cfg.Permissions, apiKey: secret[:],
		},
	}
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
