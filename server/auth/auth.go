// Package auth works out who is calling.
//
// A caller is verified only by a configured or stored API key, by a JWT that a configured
// issuer signed, or by a Verifier of the gateway's own tokens. From any other credential it takes a subject,
// marked unverified, and nothing else. No issuer can name another's subjects, teams or emails, and no
// error holds any part of a credential.
package auth

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/jose"
)

// The two ways in which authentication fails.
var (
	ErrRequired = errors.New("a credential is required")
	ErrInvalid  = errors.New("the credential is invalid")
)

const maxCredentialBytes = 32 << 10

// digest stands for a credential, so that none is kept.
type digest [sha256.Size]byte

func digestOf(credential string) digest {
	var room [1024]byte // keeps the copy of a usual token off the heap
	return sha256.Sum256(append(room[:0], credential...))
}

// Authenticator judges credentials under one configuration. It is safe for concurrent use.
type Authenticator struct {
	cfg        config.Auth
	apiKeys    []apiKey
	storedKeys *apikeys.Store     // nil unless they count
	issuers    map[string]*issuer // by each spelling
	tokens     *cache.Cache[verifiedToken]
	own        []Verifier
	ownAgain   func(context.Context, map[string]any) (*Caller, error)
}

// Verifier judges the bearer tokens that the gateway itself has issued. For any other it returns nil and no error.
type Verifier func(r *http.Request, token string) (*Caller, error)

// Accept adds a Verifier that is asked about each bearer token before the keys and the issuers are. Call it before the first request.
func (a *Authenticator) Accept(own Verifier) { a.own = append(a.own, own) }

// New builds an Authenticator without touching the network. It keeps the keys that
// previous, which may be nil, has fetched for issuers whose source is unchanged.
func New(cfg config.Auth, previous *Authenticator, log *slog.Logger) (*Authenticator, error) {
	a := &Authenticator{cfg: cfg, issuers: map[string]*issuer{}}
	if cfg.Mode == config.ModeNone || cfg.Passthrough() {
		return a, nil
	}
	if !cfg.Verifies() {
		return nil, fmt.Errorf("unknown authentication mode %q", cfg.Mode)
	}
	for _, scheme := range cfg.Schemes {
		if scheme.APIKey != nil {
			a.apiKeys = append(a.apiKeys, newAPIKey(*scheme.APIKey))
		}
		if scheme.JWT == nil {
			continue
		}
		var before *issuer
		if previous != nil {
			before = previous.issuers[scheme.JWT.Issuer]
		}
		iss, err := newIssuer(*scheme.JWT, cfg.Schemes, before, log)
		if err != nil {
			return nil, fmt.Errorf("jwt issuer %s: %w", scheme.JWT.Issuer, err)
		}
		for _, name := range scheme.JWT.Spellings() {
			a.issuers[name] = iss
		}
	}
	a.tokens = newTokenCache()
	return a, nil
}

// Warm fetches the issuers' keys ahead of the first call. Failures are only logged.
func (a *Authenticator) Warm(ctx context.Context) {
	var wg sync.WaitGroup
	for _, iss := range a.issuers {
		wg.Go(func() { iss.keys.Warm(ctx) })
	}
	wg.Wait()
}

// ProbeKeys fetches a configured issuer's keys now.
func (a *Authenticator) ProbeKeys(ctx context.Context, issuer string) (jose.KeySet, error) {
	iss := a.issuers[issuer]
	if iss == nil {
		return jose.KeySet{}, errors.New("no such issuer is configured")
	}
	return iss.keys.Probe(ctx)
}

// Authenticate says who sent the request. The Caller is never nil: with an error,
// which is ErrRequired or ErrInvalid, it is anonymous.
func (a *Authenticator) Authenticate(r *http.Request) (*Caller, error) {
	headers := r.Header["Authorization"]
	if a.cfg.Mode == config.ModeNone {
		headers = nil
	}
	if len(headers) > 1 {
		return a.refuse(errors.New("there are several Authorization headers"))
	}
	credential, scheme := CredentialOf(strings.Join(headers, ""))
	switch {
	case credential == "" && a.cfg.NeedsCredential():
		return &Caller{Scheme: SchemeNone}, ErrRequired
	case credential == "":
		return &Caller{Scheme: SchemeNone}, nil
	case len(credential) > maxCredentialBytes:
		return a.refuse(fmt.Errorf("it is longer than %d bytes", maxCredentialBytes))
	}
	if scheme != "" {
		if caller, err := a.verifyOwn(r, credential); caller != nil {
			return caller, err
		}
	}
	switch {
	case a.cfg.Passthrough():
		return unverifiedCaller(credential), nil
	case scheme == "":
		return a.refuse(errors.New("the Authorization scheme is not Bearer"))
	}
	caller, err := a.verify(r.Context(), credential)
	if err != nil {
		return a.refuse(err)
	}
	return caller, nil
}

func (a *Authenticator) verifyOwn(r *http.Request, credential string) (*Caller, error) {
	for _, own := range a.own {
		caller, err := own(r, credential)
		if caller != nil {
			err = a.CheckOwn(caller)
		}
		if err != nil {
			return a.refuse(err)
		}
		if caller != nil {
			return caller, nil
		}
	}
	return nil, nil
}

// CheckOwn refuses a caller whom the gateway itself vouches for, but who has a name of another issuer's.
func (a *Authenticator) CheckOwn(caller *Caller) error {
	if hasNameUnder(caller, prefixesBeside("", a.cfg.Schemes)) {
		return errors.New("the user's email or a team starts with another issuer's prefix")
	}
	return nil
}

func (a *Authenticator) verify(ctx context.Context, credential string) (*Caller, error) {
	sum := digestOf(credential)
	if caller := matchAPIKey(a.apiKeys, sum); caller != nil {
		return caller, nil
	}
	if a.storedKeys != nil && strings.HasPrefix(credential, apikeys.Prefix) {
		return a.verifyStoredKey(ctx, credential)
	}
	if len(a.issuers) == 0 {
		return nil, errors.New("it matches no API key")
	}
	return a.verifyToken(ctx, credential, sum)
}

func (a *Authenticator) refuse(cause error) (*Caller, error) {
	scheme := SchemeBearer
	if a.cfg.Mode == config.ModeAPIKey {
		scheme = SchemeAPIKey
	}
	ended, _ := errors.AsType[endedKeyError](cause)
	return &Caller{Scheme: scheme, KeyID: ended.id}, fmt.Errorf("%w: %w", ErrInvalid, cause)
}

// The schemes of the Authorization header that carry a token.
const (
	Bearer = "Bearer"
	DPoP   = "DPoP"
)

// CredentialOf returns what follows one of those schemes, or else the whole header and no scheme.
func CredentialOf(header string) (credential, scheme string) {
	const space = " \t"
	header = strings.Trim(header, space)
	end := strings.IndexAny(header, space)
	if end < 0 {
		end = len(header)
	}
	for _, scheme := range []string{Bearer, DPoP} {
		if strings.EqualFold(header[:end], scheme) {
			return strings.TrimLeft(header[end:], space), scheme
		}
	}
	return header, ""
}
