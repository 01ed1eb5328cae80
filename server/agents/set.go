// Package agents knows the agents behind the gateway: their cards, their
// health, and where each takes calls.
//
// A card chooses only the path of a call. The scheme, host and port always come
// from the operator's configuration, and certificates are always checked.
package agents

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

// Set is the agents of one configuration. Its membership never changes.
type Set struct {
	ordered []*Agent
	byName  map[string]*Agent
}

// NewSet prepares the agents without contacting them. What previous, which may
// be nil, knew of an agent carries over as long as its URL is the same.
func NewSet(_ context.Context, whole *config.Config, _ *store.DB, previous *Set, log *slog.Logger) (*Set, error) {
	configs := whole.Agents
	set := &Set{byName: make(map[string]*Agent, len(configs))}
	for _, cfg := range configs {
		agent, err := newAgent(cfg, log.With("agent", cfg.Name))
		if err != nil {
			return nil, fmt.Errorf("agent %q: %w", cfg.Name, err)
		}
		if before := previous.Named(cfg.Name); before != nil && before.Config.URL == cfg.URL {
			agent.state.Store(before.state.Load())
		}
		set.ordered, set.byName[cfg.Name] = append(set.ordered, agent), agent
	}
	return set, nil
}

// Named returns the agent with exactly this name, or nil.
func (s *Set) Named(name string) *Agent {
	if s == nil {
		return nil
	}
	return s.byName[name]
}

// All lists the agents in the configuration's order.
func (s *Set) All() []*Agent { return s.ordered }

// Ready reports whether some agent is healthy, or there is none to wait for.
func (s *Set) Ready() bool {
	for _, agent := range s.ordered {
		if agent.Healthy() {
			return true
		}
	}
	return len(s.ordered) == 0
}

// Start begins to poll every agent's card.
func (s *Set) Start() {
	for _, agent := range s.ordered {
		agent.start()
	}
}

// Stop ends the polling that Start began. Open calls go on.
func (s *Set) Stop() {
	for _, agent := range s.ordered {
		agent.stop()
	}
}
