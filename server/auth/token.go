package auth

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/internal/jwtclaims"
	"github.com/sentinel/sentinel/server/jose"
)

const (
	tokenCacheBytes = 32 << 20
	// leastLeeway is always allowed, since an issuer may round nbf up.
	leastLeeway = time.Second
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
	iss := a.issuers[IssuerOf(claims)]
	if iss == nil {
		return verifiedToken{}, failed("issuer_aliases", "the token's iss is not exactly a configured issuer")
	}
	token := verifiedToken{issuer: iss, bytes: 1024 + 4*len(compact)}
	if token.key, err = iss.keys.Verify(ctx, signed); err != nil {
		return verifiedToken{}, err
	}
	if token.expires, err = checkLifetime(claims, unixNow(), max(iss.cfg.Leeway, leastLeeway)); err != nil {
		return verifiedToken{}, err
	}
	if err := iss.checkAudience(claims); err != nil {
		return verifiedToken{}, err
	}
	if token.caller, err = iss.callerOf(claims); err == nil {
		token.caller.signingKey = slices.Clone(token.key[:])
	}
	return token, err
}

// IssuerOf is a token's iss. A SPIFFE token needs none: its issuer is the trust domain in its subject.
func IssuerOf(claims map[string]any) string {
	const spiffe = "spiffe://"
	if id, isSPIFFE := strings.CutPrefix(text(claims["sub"]), spiffe); isSPIFFE && claims["iss"] == nil {
		domain, _, _ := strings.Cut(id, "/")
		return spiffe + domain
	}
	return text(claims["iss"])
}

func (iss *issuer) checkAudience(claims map[string]any) error {
	path := cmp.Or(iss.cfg.Claims.Audience, "aud")
	claim, present := jwtclaims.Lookup(claims, path)
	if slices.ContainsFunc(listOf(claim, text), func(audience string) bool { return slices.Contains(iss.cfg.Audience, audience) }) {
		return nil
	}
	if !present {
		return failed("claims.audience", "the token has no "+path+" to name its audience")
	}
	return failed("audience", "the token's "+path+" is not a configured audience")
}

// checkLifetime gives exp no leeway: a token ends when its issuer said.
func checkLifetime(claims map[string]any, now float64, leeway time.Duration) (expires float64, err error) {
	expires, ok := jose.Seconds(claims["exp"])
	if !ok {
		return 0, errors.New("the token has no numeric exp")
	}
	if now >= expires {
		return 0, ErrExpired
	}
	if claim, present := claims["nbf"]; present {
		if starts, ok := jose.Seconds(claim); !ok || now+leeway.Seconds() < starts {
			return 0, failed("leeway", "the token is not valid yet, by its nbf")
		}
	}
	return expires, nil
}

func unixNow() float64 { return float64(time.Now().UnixMicro()) / 1e6 }
