package agents

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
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

// firstProbeWait is how long a call waits for a new agent's first probe.
const firstProbeWait = 2 * time.Second

// Agent is one upstream agent, or one of its instances.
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

	pool   *pool   // set if the agent has several instances
	member *member // set if it is one of those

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
	cfg.URL = cfg.AllURLs()[0]
	roots, err := config.RootCAs(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	var former *credential.Source
	if before != nil {
		former = before.credentials
	}
	credentials, err := credential.New(&cfg, former, s.log.With("agent", cfg.Name))
	if err != nil {
		return nil, err
	}
	agent, err := s.agentAt(cfg, credentials, roots)
	if err != nil {
		return nil, err
	}
	same := before.at(cfg.URL)
	if same != nil {
		agent.state.Store(same.state.Load())
		agent.verifier = s.anchors.Verifier(roots, same.verifier)
	} else {
		agent.state.Store(&state{})
		agent.verifier = s.anchors.Verifier(roots, nil)
	}
	switch {
	case len(cfg.URLs) > 1:
		err = s.addInstances(ctx, agent, before, roots)
	case same != nil && same == before:
		agent.pin = before.pin
	default:
		err = s.loadOwnPin(ctx, agent)
	}
	return agent, err
}

// agentAt prepares the calls to cfg.URL.
func (s *Set) agentAt(cfg config.Agent, credentials *credential.Source, roots *x509.CertPool) (*Agent, error) {
	base, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, fmt.Errorf("url: %w", err)
	}
	agent := &Agent{
		Config: cfg, base: base, place: placeOf(base, cfg.CardPath), history: s.history,
		credentials: credentials, log: s.log.With("agent", cfg.Name),
		probed: make(chan struct{}), suspect: make(chan struct{}, 1), stop: func() {},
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
	return agent, nil
}

// below appends a configured path to the agent's URL. Its error does not quote the path, whose query may be a secret.
func (a *Agent) below(path string) (*url.URL, error) {
	joined, err := url.Parse(a.base.Scheme + "://" + a.base.Host + strings.TrimRight(a.base.EscapedPath(), "/") + path)
	return joined, errors.Unwrap(err)
}

// Healthy reports whether calls are sent to the agent. Without a health check, only its card's signature can stop them.
// One with several instances is healthy while any of them is.
func (a *Agent) Healthy() bool { return a.takesCalls() && !a.isEjected() }

// takesCalls is Healthy, but for an ejected instance that has no health check. That one gets the calls that no other can take.
func (a *Agent) takesCalls() bool {
	if a.pool != nil {
		return slices.ContainsFunc(a.pool.instances, (*Agent).takesCalls)
	}
	if a.Config.HealthCheck.Enabled && a.isEjected() {
		return false
	}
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
	return a.takesCalls()
}

// Card returns the agent's accepted card for callers of version, or nil if it has none yet. An instance's has its own addresses.
func (a *Agent) Card(version a2a.Version) *a2a.Card {
	if accepted := a.routingCard(); accepted != nil {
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

// Suspect asks for an early probe, because a call could not reach the agent. An instance is ejected at once.
func (a *Agent) Suspect() {
	if a.member != nil && a.member.ejected.Swap(time.Now().UnixNano()) == 0 {
		a.log.Warn("agent_instance_ejected")
	}
	select {
	case a.suspect <- struct{}{}:
	default:
	}
}
