// Package credential presents the gateway's own credentials to an agent: a bearer token, a client certificate, or both.
//
// A token that was exchanged for a caller's is used only for calls that bring that very token. When an agent refuses a
// token, the call is sent once more with a new one. After that the failure is an Error, and never the agent's 401.
// No error or log line holds a token, a client secret or any free text of an identity provider.
package credential

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"reflect"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/refusal"
)

// Source is the credentials for one agent, which all its instances share.
type Source struct {
	auth        *config.AgentCredential // nil without a token
	certificate *tls.Certificate        // nil without one
	// cardHasOwn is set if card_headers gives card fetches an Authorization of their own.
	cardHasOwn bool

	file     *tokenFile
	endpoint *endpoint
	cache    *cache
}

// New keeps the tokens of before, which may be nil, if they still fit.
func New(agent *config.Agent, before *Source, log *slog.Logger) (*Source, error) {
	if agent.Registered != nil && (agent.Auth != nil || agent.TLS != config.ClientTLS{}) {
		return nil, errors.New("a registered agent can have neither auth nor tls")
	}
	certificate, err := agent.TLS.Certificate()
	if err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	s := &Source{auth: agent.Auth, certificate: certificate, cardHasOwn: agent.CardHeaders["Authorization"] != ""}
	switch {
	case s.auth == nil:
		return s, nil
	case s.auth.TokenFile != "":
		s.file = &tokenFile{path: s.auth.TokenFile}
	default:
		if s.endpoint, err = newEndpoint(s.auth.Endpoint(), log); err != nil {
			return nil, fmt.Errorf("auth: %w", err)
		}
		s.cache = newCache()
	}
	if before != nil && reflect.DeepEqual(before.auth, s.auth) {
		s.file, s.cache = before.file, before.cache
	}
	return s, nil
}

// Client returns a client that presents the credentials. Each has connections of its own.
func (s *Source) Client(roots *x509.CertPool) *http.Client {
	client := egress.TrustedAs(roots, s.certificate)
	client.Transport = s.wrap(client.Transport, false)
	return client
}

// HTTP2 is Client for gRPC.
func (s *Source) HTTP2(roots *x509.CertPool) http.RoundTripper {
	return s.wrap(egress.TrustedHTTP2As(roots, s.certificate), true)
}

func (s *Source) wrap(next http.RoundTripper, grpc bool) http.RoundTripper {
	if s.auth == nil && s.certificate == nil {
		return next
	}
	return &transport{Source: s, next: next, grpc: grpc}
}

func (s *Source) token(ctx context.Context, subject Subject) (*token, error) {
	if s.file != nil {
		return s.file.read()
	}
	return s.cache.get(ctx, subject, s.endpoint.fetch, nil)
}

// renew returns a token to try in the place of one that the agent has refused.
func (s *Source) renew(ctx context.Context, subject Subject, refused *token) (*token, error) {
	if s.file == nil {
		return s.cache.get(ctx, subject, s.endpoint.fetch, refused)
	}
	next, err := s.file.read()
	if err == nil && next.value == refused.value {
		return nil, failed(errors.New("the agent refuses the token in auth.token_file"))
	}
	return next, err
}

// Call is what the credentials need to know of a caller's call. A card fetch has none.
type Call struct {
	// Subject is set for a token exchange, and only then.
	Subject Subject
	// OtherCredential is set if the agent may get one that is neither auth nor tls, which its 401 may then be about.
	OtherCredential bool
	// Presented, if set, is told each token that the agent has taken.
	Presented func(token string)
}

// Subject is a verified token to exchange.
type Subject struct {
	Token config.Secret
	// Caller is whose share of the cache it takes.
	Caller string
	// Delegated is set for a caller token of the gateway's own.
	Delegated bool
}

type callKey struct{}

// WithCall returns the context for the requests of a call.
func WithCall(ctx context.Context, call Call) context.Context {
	return context.WithValue(ctx, callKey{}, call)
}

// Error says that a call failed for the gateway's own credential. The agent has not acted on it, and is not unhealthy for that.
type Error struct{ Refusal error }

func failed(cause error) *Error { return &Error{refusal.Caused(refusal.UpstreamAuthFailed, cause)} }

// Error gives the cause, which is for the operator. A caller is sent the Refusal.
func (e *Error) Error() string { return cmp.Or(errors.Unwrap(e.Refusal), e.Refusal).Error() }

func (e *Error) Unwrap() error { return e.Refusal }
