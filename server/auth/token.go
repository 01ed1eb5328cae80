package auth

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/jose"
)

const (
	tokenCacheBytes = 32 << 20
	// notBeforeLeeway, in seconds, admits a token that an issuer with a slightly fast clock has just made.
	notBeforeLeeway = 1
)

// verifiedToken is a JWT whose signature need not be checked again.
type verifiedToken struct {
	caller  *Caller
	issuer  *issuer
	key     jose.Fingerprint
	expires float64 // Unix seconds
	bytes   int     // about how much memory it holds
}

// newTokenCache has no timer, and so no goroutine to stop at a reload: expiry is
// checked on each use, and dead entries are the first to make room.
func newTokenCache() *cache.Cache[verifiedToken] {
	return cache.New(tokenCacheBytes, 0, func(_ string, token verifiedToken) int { return token.bytes })
}

func (a *Authenticator) verifyToken(ctx context.Context, compact string, sum digest) (*Caller, error) {
	key := string(sum[:])
	if known, ok := a.tokens.Get(key); ok {
		if known.issuer.keys.Holds(ctx, known.key) && unixNow() < known.expires {
			return known.caller, nil
		}
		a.tokens.Remove(key)
	}
	token, err := a.readToken(ctx, compact)
	if err != nil {
		return nil, err
	}
	a.tokens.Set(key, token)
	return token.caller, nil
}

func (a *Authenticator) readToken(ctx context.Context, compact string) (verifiedToken, error) {
	signed, err := jose.Parse(compact)
	if err != nil {
		return verifiedToken{}, errors.New("it is neither a JWT nor a configured API key")
	}
	claims, err := signed.Claims()
	if err != nil {
		return verifiedToken{}, errors.New("the token's claims are not a well-formed JSON object")
	}
	name, _ := claims["iss"].(string)
	iss := a.issuers[name]
	if iss == nil {
		return verifiedToken{}, errors.New("the token's iss is not exactly a configured issuer")
	}
	token := verifiedToken{issuer: iss, bytes: 1024 + 4*len(compact)}
	if token.key, err = iss.keys.Verify(ctx, signed); err != nil {
		return verifiedToken{}, err
	}
	if token.expires, err = checkLifetime(claims, unixNow()); err != nil {
		return verifiedToken{}, err
	}
	meantForUs := func(audience string) bool { return slices.Contains(iss.cfg.Audience, audience) }
	if !slices.ContainsFunc(listOf(claims["aud"], text), meantForUs) {
		return verifiedToken{}, errors.New("the token's aud is not a configured audience")
	}
	token.caller, err = iss.callerOf(claims)
	return token, err
}

func checkLifetime(claims map[string]any, now float64) (expires float64, err error) {
	expires, ok := jose.Seconds(claims["exp"])
	if !ok {
		return 0, errors.New("the token has no numeric exp")
	}
	if now >= expires {
		return 0, errors.New("the token has expired")
	}
	if claim, present := claims["nbf"]; present {
		if starts, ok := jose.Seconds(claim); !ok || now+notBeforeLeeway < starts {
			return 0, errors.New("the token is not valid yet, by its nbf")
		}
	}
	return expires, nil
}

func unixNow() float64 { return float64(time.Now().UnixMicro()) / 1e6 }
