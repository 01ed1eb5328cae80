package auth

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/jose"
)

// Origin stands for a credential that has been verified, and cannot be used as one. It survives encoding/json with UseNumber.
// It has a configured API key's digest, a stored one's id, or a token's claims, with the key that signed them unless the token is the gateway's own.
type Origin struct {
	KeyDigest  []byte         `json:"key_digest,omitempty"`
	KeyID      string         `json:"key_id,omitempty"`
	Claims     map[string]any `json:"claims,omitempty"`
	SigningKey []byte         `json:"signing_key,omitempty"`
}

// Origin is what Again needs to find a verified caller once more.
func (c *Caller) Origin() Origin { return Origin{c.apiKey, c.KeyID, c.Claims, c.signingKey} }

// IsOwn reports whether the gateway itself has issued the caller's token.
func (c *Caller) IsOwn() bool {
	return c.Verified && c.KeyID == "" && c.signingKey == nil && c.Claims != nil
}

// Expires is when the credential does. It reports false for one that never does.
func (o Origin) Expires() (time.Time, bool) {
	const farOff = 1 << 40
	seconds, ok := jose.Seconds(o.Claims["exp"])
	return time.Unix(int64(min(seconds, farOff)), 0), ok
}

// AcceptAgain sets the function with which Again checks the claims of the gateway's own tokens. Call it before the first request.
func (a *Authenticator) AcceptAgain(own func(ctx context.Context, claims map[string]any) (*Caller, error)) {
	a.ownAgain = own
}

// Again returns the caller of a credential, if that would still be accepted. With an error the caller is nil.
func (a *Authenticator) Again(ctx context.Context, origin Origin) (*Caller, error) {
	return a.again(ctx, origin, time.Now())
}

// AgainIgnoringExpiry is Again for a call that is open, and may outlive its credential.
func (a *Authenticator) AgainIgnoringExpiry(ctx context.Context, origin Origin) (*Caller, error) {
	return a.again(ctx, origin, time.Time{})
}

// again judges expiry as at now.
func (a *Authenticator) again(ctx context.Context, origin Origin, now time.Time) (*Caller, error) {
	if expires, ok := origin.Expires(); ok && !now.Before(expires) {
		return nil, ErrExpired
	}
	switch iss := a.issuers[IssuerOf(origin.Claims)]; {
	case len(origin.KeyDigest) == len(digest{}):
		if caller := matchAPIKey(a.apiKeys, digest(origin.KeyDigest)); caller != nil {
			return caller, nil
		}
		return nil, errors.New("its API key is no longer configured")
	case origin.KeyID != "":
		if a.storedKeys == nil {
			return nil, errors.New("API keys are no longer checked")
		}
		key, err := a.storedKeys.WithID(ctx, origin.KeyID)
		if err != nil {
			return nil, err
		}
		return holderOf(key, now)
	case len(origin.SigningKey) == len(jose.Fingerprint{}):
		if iss == nil || !iss.keys.Finds(ctx, jose.Fingerprint(origin.SigningKey)) {
			return nil, errors.New("its issuer, or the key that signed it, is no longer trusted")
		}
		if err := iss.checkAudience(origin.Claims); err != nil {
			return nil, err
		}
		caller, err := iss.callerOf(origin.Claims)
		if err == nil {
			caller.signingKey = origin.SigningKey
		}
		return caller, err
	case a.ownAgain == nil:
		return nil, errors.New("the service that issued it is off")
	}
	caller, err := a.ownAgain(ctx, origin.Claims)
	if err == nil {
		err = a.CheckOwn(caller)
	}
	if err != nil {
		return nil, err
	}
	return caller, nil
}

const viaPrefix = "via "

// Through returns the caller as the last agent of a chain acts for it: with limits and tasks of its own, and never as an admin.
func (c *Caller) Through(chain []string) *Caller {
	agent := chain[len(chain)-1]
	acting := c.under(viaPrefix + strconv.Itoa(len(agent)) + ":" + agent)
	acting.Chain, acting.Permissions, acting.Scopes = chain, withoutAdmin(c.Permissions), withoutAdmin(c.Scopes)
	return acting
}

// withoutAdmin keeps what an admin may do like any caller. The result is nil only if the list was.
func withoutAdmin(permissions []string) []string {
	kept := slices.DeleteFunc(slices.Clone(permissions), func(permission string) bool { return permission == "agents.admin" || permission == "tasks.admin" })
	for _, plain := range []string{"agents.read", "agents.invoke"} {
		if slices.Contains(permissions, "agents.admin") && !slices.Contains(kept, plain) {
			kept = append(kept, plain)
		}
	}
	return kept
}

// SplitOwner returns the Owner of whoever made the first call, and the agent that acts for them, or "".
func SplitOwner(owner string) (first, agent string) {
	rest, isDelegated := strings.CutPrefix(owner, viaPrefix)
	length, rest, _ := strings.Cut(rest, ":")
	if n, err := strconv.Atoi(length); isDelegated && err == nil && n > 0 && n <= len(rest) {
		return rest[n:], rest[:n]
	}
	return owner, ""
}
