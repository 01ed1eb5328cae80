// Package catalog lists what calling agents can ask for: the skills in the accepted cards, and the declared capabilities.
//
// A name stands for one skill of one agent. Where several claim it, a declaration wins over a
// card and a configured agent over a registered one; equals all lose it. Each collision is logged as an error.
package catalog

import (
	"cmp"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/config"
)

const (
	maxSkillsOfAgent = 1000
	maxSkillID       = 256
	maxDescription   = 1000

	openInput = `{"type":"object","properties":{"text":{"type":"string","description":"Alone, it reaches the agent as a text part."}}}`
)

// Capability is one thing that can be granted and run.
type Capability struct {
	ledger.Target
	Agent       *agents.Agent
	Card        *a2a.Card
	Description string
	Input       json.RawMessage
	Risk        string
	Rate        int
	// Arguments and Schema are set if it is declared.
	Arguments []string
	Schema    *jsonschema.Resolved
}

// Catalog is the capabilities at one moment, by name. It is read-only.
type Catalog map[string]*Capability

// Sorted lists the capabilities by name.
func (c Catalog) Sorted() []*Capability {
	return slices.SortedFunc(maps.Values(c), func(a, b *Capability) int { return cmp.Compare(a.Capability, b.Capability) })
}

// Find returns the very capability that a grant is for, or nil if it is gone.
func (c Catalog) Find(target ledger.Target) *Capability {
	if found := c[target.Capability]; found != nil && found.Target == target {
		return found
	}
	return nil
}

// Source makes catalogs under one configuration.
type Source struct {
	declared []Capability
	log      *slog.Logger

	mu     sync.Mutex
	set    *agents.Set
	cards  []*a2a.Card
	latest Catalog
}

// NewSource prepares the declared capabilities.
func NewSource(declared []config.Capability, log *slog.Logger) (*Source, error) {
	s := &Source{log: log}
	for _, d := range declared {
		schema, err := d.Input.Resolve()
		if err != nil {
			return nil, err
		}
		input, err := json.Marshal(schema.Schema())
		if err != nil {
			return nil, err
		}
		s.declared = append(s.declared, Capability{
			Target:      ledger.Target{Capability: d.Name, AgentID: d.Agent, Skill: d.Skill, Declared: true},
			Description: d.Description, Input: input, Risk: d.Risk, Rate: d.Rate, Schema: schema,
			Arguments: append([]string{}, slices.Sorted(maps.Keys(schema.Schema().Properties))...),
		})
	}
	return s, nil
}

// Of returns the catalog of the cards that these agents have now.
func (s *Source) Of(set *agents.Set) Catalog {
	cards := make([]*a2a.Card, len(set.All()))
	for i, agent := range set.All() {
		cards[i] = agent.Card(a2a.V1)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.set != set || !slices.Equal(s.cards, cards) {
		s.set, s.cards, s.latest = set, cards, s.build(set.All(), cards)
	}
	return s.latest
}

func (s *Source) build(all []*agents.Agent, cards []*a2a.Card) Catalog {
	claims := map[string][]*Capability{}
	for i, agent := range all {
		for _, offered := range s.offeredBy(agent, cards[i]) {
			claims[offered.Capability] = append(claims[offered.Capability], offered)
		}
	}
	catalog := Catalog{}
	for name, rivals := range claims {
		slices.SortStableFunc(rivals, func(a, b *Capability) int { return a.rank() - b.rank() })
		if len(rivals) == 1 || rivals[0].rank() < rivals[1].rank() {
			catalog[name] = rivals[0]
		}
		if len(rivals) > 1 {
			s.log.Error("capability_collision", "capability", name, "offered", catalog[name] != nil,
				"agent", rivals[0].Agent.Config.Name, "skill", rivals[0].Skill, "other_agent", rivals[1].Agent.Config.Name, "other_skill", rivals[1].Skill)
		}
	}
	return catalog
}

func (c *Capability) rank() int {
	switch {
	case c.Declared:
		return 0
	case c.Agent.Config.Registered == nil:
		return 1
	default:
		return 2
	}
}

// offeredBy lets a declaration replace the open form of its own skill, if it takes that name.
func (s *Source) offeredBy(agent *agents.Agent, card *a2a.Card) (offered []*Capability) {
	if card == nil {
		return nil
	}
	skills, described := card.Skills(), map[string]string{}
	for _, skill := range skills[:min(len(skills), maxSkillsOfAgent)] {
		if len(skill.ID) <= maxSkillID {
			described[skill.ID] = Shorten(cmp.Or(skill.Description, skill.Name), maxDescription)
		}
	}
	open := maps.Clone(described)
	for _, declared := range s.declared {
		if declared.AgentID != agent.Config.ID() {
			continue
		}
		declared.Agent, declared.Card, declared.Description = agent, card, cmp.Or(declared.Description, described[declared.Skill])
		if offered = append(offered, &declared); declared.Capability == config.CapabilityName(agent.Config.Name, declared.Skill) {
			delete(open, declared.Skill)
		}
	}
	for skill, description := range open {
		offered = append(offered, &Capability{
			Target: ledger.Target{Capability: config.CapabilityName(agent.Config.Name, skill), AgentID: agent.Config.ID(), Skill: skill},
			Agent:  agent, Card: card, Description: description, Input: json.RawMessage(openInput),
		})
	}
	return offered
}
