// Package credential presents the gateway's own credentials to an agent.
package credential

import (
	"crypto/x509"
	"log/slog"
	"net/http"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
)

// Source is the credentials for one agent, which all its instances share.
type Source struct{}

// New keeps the tokens of before, which may be nil, if they still fit.
func New(agent *config.Agent, before *Source, log *slog.Logger) (*Source, error) {
	return &Source{}, nil
}

// Client returns a client that presents the credentials. Each has connections of its own.
func (s *Source) Client(roots *x509.CertPool) *http.Client { return egress.Trusted(roots) }

// HTTP2 is Client for gRPC.
func (s *Source) HTTP2(roots *x509.CertPool) http.RoundTripper { return egress.TrustedHTTP2(roots) }

// Error says that a call failed for the gateway's own credential. The agent has not acted on it, and is not unhealthy for that.
type Error struct{ Refusal error }

func (e *Error) Error() string { return e.Refusal.Error() }

func (e *Error) Unwrap() error { return e.Refusal }
