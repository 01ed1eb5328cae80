package agents

import (
	"context"
	"reflect"
	"slices"

	"github.com/sentinel/sentinel/server/config"
)

// WithRegistered returns a set of s's configured agents and these registered ones. It shares each
// unchanged agent with s. One whose slug the configuration has since taken is left out.
func (s *Set) WithRegistered(ctx context.Context, registered []config.Agent, previous *Set) (*Set, error) {
	next := s.withoutAgents()
	for _, agent := range s.ordered {
		if agent.Config.Registered == nil {
			next.add(agent)
		}
	}
	for _, cfg := range registered {
		if next.Named(cfg.Name) != nil {
			s.log.Warn("registered_agent_shadowed", "agent", cfg.Name, "id", cfg.ID())
			continue
		}
		agent := s.Find(cfg.ID())
		if agent == nil || !reflect.DeepEqual(agent.Config, cfg) {
			var err error
			if agent, err = s.newAgent(ctx, cfg, previous.Find(cfg.ID())); err != nil {
				return nil, err
			}
		}
		next.add(agent)
	}
	return next, nil
}

// HandOver stops the agents that successor does not share, and forgets the pinned cards of
// the registered ones that are gone or have moved.
func (s *Set) HandOver(ctx context.Context, successor *Set, registered []config.Agent) {
	for _, agent := range s.ordered {
		if successor.Find(agent.Config.ID()) == agent {
			continue
		}
		agent.stop()
		stays := func(cfg config.Agent) bool { return cfg.ID() == agent.Config.ID() && cfg.URL == agent.Config.URL }
		if agent.Config.Registered != nil && !slices.ContainsFunc(registered, stays) {
			if err := agent.pin.Forget(ctx); err != nil {
				agent.log.Warn("agent_card_not_forgotten", "error", err)
			}
		}
	}
}
