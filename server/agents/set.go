// Package agents knows the agents behind the gateway: their cards, their
// health, and where each takes calls.
//
// A card chooses only the path of a call or the port for gRPC, and never one that belongs to another
// agent. The scheme, the host and any other port always come from the operator's configuration, and
// certificates are always checked. The card that is served and routed by is the accepted
// one, whatever the agent shows now; only an instance has its own addresses. A configured agent's earlier names are remembered.
package agents

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"strconv"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

// Set is the agents of one configuration. Its membership never changes.
type Set struct {
	ordered []*Agent
	// servers has an agent's instances in its place, if it has several. So has byServer.
	servers  []*Agent
	byName   map[string]*Agent
	byID     map[string]*Agent
	byServer map[string][]*Agent
	history  *history
	log      *slog.Logger
	db       *store.DB
	anchors  *cards.Anchors
	// ownServer is the gateway itself, as an agent on the same machine would name it.
	ownServer string
}

// NewSet prepares the agents, and neither contacts them nor writes anything. What
// previous, which may be nil, knew of an agent carries over as long as its URL is the same.
func NewSet(ctx context.Context, whole *config.Config, db *store.DB, previous *Set, log *slog.Logger) (*Set, error) {
	if previous == nil {
		previous = &Set{}
	}
	anchors, err := cards.NewAnchors(whole.Security.CardSignature, previous.anchors, log)
	if err != nil {
		return nil, err
	}
	history, err := newHistory(ctx, db, whole.Agents, previous.history)
	if err != nil {
		return nil, err
	}
	set := (&Set{db: db, anchors: anchors, history: history, log: log, ownServer: serverOf(&url.URL{Host: "localhost:" + strconv.Itoa(whole.Listen.Port)})}).withoutAgents()
	for _, cfg := range whole.Agents {
		agent, err := set.newAgent(ctx, cfg, previous.Find(cfg.ID()))
		if err != nil {
			return nil, fmt.Errorf("agent %q: %w", cfg.Name, err)
		}
		set.add(agent)
	}
	return set, nil
}

// withoutAgents returns a set like s, with no agents yet.
func (s *Set) withoutAgents() *Set {
	empty := *s
	empty.servers = nil
	empty.ordered, empty.byName, empty.byID, empty.byServer = nil, map[string]*Agent{}, map[string]*Agent{}, map[string][]*Agent{}
	return &empty
}

func (s *Set) add(agent *Agent) {
	for _, at := range agent.servers() {
		s.servers, s.byServer[at.server] = append(s.servers, at), append(s.byServer[at.server], at)
	}
	s.ordered, s.byName[agent.Config.Name], s.byID[agent.Config.ID()] = append(s.ordered, agent), agent, agent
}

// Find returns the agent with this id, or nil.
func (s *Set) Find(id string) *Agent {
	if s == nil {
		return nil
	}
	return s.byID[id]
}

// Named returns the agent with exactly this name, or nil.
func (s *Set) Named(name string) *Agent {
	if s == nil {
		return nil
	}
	return s.byName[name]
}

// All lists the agents in the configuration's order, and then the registered ones.
func (s *Set) All() []*Agent { return s.ordered }

// Ready reports whether some agent is healthy, or there is none to wait for.
// A registered one is not waited for, or any caller could take the gateway out of service.
func (s *Set) Ready() bool {
	for _, agent := range s.ordered {
		if agent.Healthy() {
			return true
		}
	}
	return len(s.ordered) == 0 || s.ordered[0].Config.Registered != nil
}

// Refresh takes up at once what other gateways on the database have decided about cards, as each poll does,
// and the names that they have given to agents.
func (s *Set) Refresh(ctx context.Context) error {
	pins := make([]*cards.Pin, len(s.ordered))
	for i, agent := range s.ordered {
		pins[i] = agent.pin
	}
	if err := cards.Refresh(ctx, s.db, pins); err != nil {
		return err
	}
	return s.history.refresh(ctx)
}

// Start stores where the agents are, and begins to poll the card of every agent that is not being polled.
func (s *Set) Start() {
	if err := s.history.save(context.Background()); err != nil {
		s.log.Error("agent_addresses_not_stored", "error", err)
	}
	for _, agent := range s.servers {
		agent.started.Do(agent.start)
	}
}

// Stop ends the polling that Start began. Open calls go on.
func (s *Set) Stop() {
	for _, agent := range s.servers {
		agent.stop()
	}
}
