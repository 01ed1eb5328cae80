package agents

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/credential"
)

// firstProbeWait is how long a call waits for the first word from a new agent.
const firstProbeWait = 2 * time.Second

// Agent is one upstream agent.
type Agent struct {
	Config config.Agent

	base, grpcBase *url.URL // the second is nil without grpc_url
	callURL        *url.URL // nil without call_path
	place
	credentials *credential.Source
	client      *http.Client
	http2       http.RoundTripper
	log         *slog.Logger
	state       atomic.Pointer[state]
	// redirected is the path that the agent has redirected to its other spelling, with or without a last slash.
	redirected atomic.Pointer[string]

	verifier *cards.Verifier
	pin      *cards.Pin
	history  *history

	probed  chan struct{} // closed once the first probe has ended
	suspect chan struct{}
	started sync.Once
	moved   sync.Once
	stop    func()
}

// state is what the last probes found. It is replaced, never changed.
type state struct {
	probed, healthy bool
	// refused is set from a card that fails verification until one passes.
	refused bool
	problem error
}

// newAgent keeps what before, which may be nil, has learned of the same agent.
func (s *Set) newAgent(ctx context.Context, cfg config.Agent, before *Agent) (*Agent, error) {
	base, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, fmt.Errorf("url: %w", err)
	}
	roots, err := config.RootCAs(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	agent := &Agent{
		Config: cfg, base: base, place: placeOf(base, cfg.CardPath), history: s.history,
		log:    s.log.With("agent", cfg.Name),
		probed: make(chan struct{}), suspect: make(chan struct{}, 1), stop: func() {},
	}
	var former *credential.Source
	if before != nil {
		former = before.credentials
	}
	if agent.credentials, err = credential.New(&cfg, former, agent.log); err != nil {
		return nil, err
	}
	agent.client, agent.http2 = agent.credentials.Client(roots), agent.credentials.HTTP2(roots)
	if cfg.GRPCURL != "" {
		if agent.grpcBase, err = url.Parse(cfg.GRPCURL); err != nil {
			return nil, fmt.Errorf("grpc_url: %w", err)
		}
	}
	if cfg.CallPath != "" {
		if agent.callURL, err = agent.below(cfg.CallPath); err != nil {
			return nil, fmt.Errorf("call_path: %w", err)
		}
	}
	if cfg.Registered != nil {
		guard := egress.NewGuard(egress.Rules{Exempt: cfg.Registered.Exempt, PlainHTTP: egress.HTTPToExempt})
		agent.client, agent.http2 = guard.Client(egress.Caps{}), guard.HTTP2()
	}
	if before != nil && before.Config.URL == cfg.URL {
		agent.state.Store(before.state.Load())
		agent.verifier, agent.pin = s.anchors.Verifier(roots, before.verifier), before.pin
		return agent, nil
	}
	agent.state.Store(&state{})
	agent.verifier = s.anchors.Verifier(roots, nil)
	agent.pin, err = cards.LoadPin(ctx, s.db, cfg.ID(), cfg.URL)
	return agent, err
}

// below appends a configured path to the agent's URL. Its error does not quote the path, whose query may be a secret.
func (a *Agent) below(path string) (*url.URL, error) {
	joined, err := url.Parse(a.base.Scheme + "://" + a.base.Host + strings.TrimRight(a.base.EscapedPath(), "/") + path)
	return joined, errors.Unwrap(err)
}

// Healthy reports whether calls are sent to the agent. Without a health check, only its card's signature can stop them.
func (a *Agent) Healthy() bool {
	state := a.state.Load()
	return (state.healthy || !a.Config.HealthCheck.Enabled) && !state.refused && a.acceptedIsAdmitted()
}

// Health is Healthy in a word, which is unknown until the first probe has ended.
func (a *Agent) Health() string {
	switch {
	case a.Healthy():
		return "healthy"
	case a.state.Load().probed:
		return "unhealthy"
	default:
		return "unknown"
	}
}

// acceptedIsAdmitted fails while a signature is required of a card that was accepted without one.
func (a *Agent) acceptedIsAdmitted() bool {
	if accepted := a.pin.Accepted(); accepted != nil {
		return a.verifier.Admits(accepted.Verification.Trust)
	}
	return a.verifier.Admits(cards.Unsigned)
}

// Available is Healthy, after a short wait for an agent that has not been probed yet.
func (a *Agent) Available(ctx context.Context) bool {
	if !a.state.Load().probed {
		select {
		case <-a.probed:
		case <-ctx.Done():
		case <-time.After(firstProbeWait):
		}
	}
	return a.Healthy()
}

// Card returns the agent's accepted card for callers of version, or nil if it has none yet.
func (a *Agent) Card(version a2a.Version) *a2a.Card {
	if accepted := a.pin.Accepted(); accepted != nil {
		return accepted.Card(version)
	}
	return nil
}

// ExtendedCard verifies an extended card that the agent gave, as its public one was.
func (a *Agent) ExtendedCard(ctx context.Context, body []byte, version a2a.Version) (*a2a.Card, error) {
	return a.verifier.VerifyExtended(ctx, body, version)
}

// Do sends req with the gateway's own credentials for the agent. It follows no redirect.
func (a *Agent) Do(req *http.Request) (*http.Response, error) {
	setHeaders(req, a.Config.Headers)
	return a.client.Transport.RoundTrip(req)
}

func setHeaders(req *http.Request, headers map[string]config.Secret) {
	for name, value := range headers {
		req.Header.Set(name, string(value))
	}
}

// Suspect asks for an early probe, because a call could not reach the agent.
func (a *Agent) Suspect() {
	select {
	case a.suspect <- struct{}{}:
	default:
	}
}
