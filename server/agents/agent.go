package agents

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
)

// firstProbeWait is how long a call waits for the first word from a new agent.
const firstProbeWait = 2 * time.Second

// Agent is one upstream agent.
type Agent struct {
	Config config.Agent

	base   *url.URL
	client *http.Client
	log    *slog.Logger
	state  atomic.Pointer[state]

	probed  chan struct{} // closed once the first probe has ended
	suspect chan struct{}
	stop    func()
}

// state is what the last probes found. It is replaced, never changed.
type state struct {
	cards   *cards // nil until one was fetched
	healthy bool
}

func newAgent(cfg config.Agent, log *slog.Logger) (*Agent, error) {
	base, err := url.Parse(cfg.URL)
	if err != nil {
		return nil, fmt.Errorf("url: %w", err)
	}
	roots, err := config.RootCAs(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	agent := &Agent{
		Config: cfg, base: base, client: egress.Trusted(roots), log: log,
		probed: make(chan struct{}), suspect: make(chan struct{}, 1), stop: func() {},
	}
	agent.state.Store(&state{})
	return agent, nil
}

// Healthy reports whether calls are sent to the agent. Without a health check they always are.
func (a *Agent) Healthy() bool { return !a.Config.HealthCheck.Enabled || a.state.Load().healthy }

// Available is Healthy, after a short wait for an agent that has not been probed yet.
func (a *Agent) Available(ctx context.Context) bool {
	if a.state.Load().cards == nil {
		select {
		case <-a.probed:
		case <-ctx.Done():
		case <-time.After(firstProbeWait):
		}
	}
	return a.Healthy()
}

// Card returns the agent's card for callers of version, or nil if it has none yet.
func (a *Agent) Card(version a2a.Version) *a2a.Card {
	cards := a.state.Load().cards
	switch {
	case cards == nil:
		return nil
	case version == a2a.V03:
		return cards.legacy
	default:
		return cards.current
	}
}

// Do sends req with the gateway's own credentials for the agent. It follows no redirect.
func (a *Agent) Do(req *http.Request) (*http.Response, error) {
	for name, value := range a.Config.Headers {
		req.Header.Set(name, string(value))
	}
	return a.client.Transport.RoundTrip(req)
}

// Suspect asks for an early probe, because a call could not reach the agent.
func (a *Agent) Suspect() {
	select {
	case a.suspect <- struct{}{}:
	default:
	}
}
