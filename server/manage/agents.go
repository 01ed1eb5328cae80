package manage

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

// Agent is an agent as the registry shows it.
type Agent struct {
	ID          string `json:"id"`
	Name        string `json:"name"`
	Slug        string `json:"slug"`
	Description string `json:"description"`
	EndpointURL string `json:"endpoint_url"`
	Visibility  string `json:"visibility"`
	TeamID      string `json:"team_id"`
	OwnerEmail  string `json:"owner_email"`
	Health      string `json:"health" jsonschema:"healthy, unhealthy, or unknown before the first probe"`
	ReadOnly    bool   `json:"read_only" jsonschema:"Whether it comes from the configuration file"`
}

// AgentPage is a part of the list of agents, which is in the order of their slugs.
type AgentPage struct {
	Agents     []Agent `json:"agents"`
	NextCursor *string `json:"next_cursor"`
}

func (s State) show(entry *registry.Entry, readOnly bool) Agent {
	shown := Agent{
		ID: entry.ID, Name: entry.Name, Slug: entry.Slug, Description: entry.Description, EndpointURL: entry.EndpointURL,
		Visibility: entry.Visibility, TeamID: entry.TeamID, OwnerEmail: entry.OwnerEmail, Health: "unhealthy", ReadOnly: readOnly,
	}
	if served := s.Agents.Find(entry.ID); served != nil {
		shown.Health = served.Health()
	}
	return shown
}

// listed is an agent of the configuration or of the registry.
type listed struct {
	registry.Entry
	configured *config.Agent
}

func (l *listed) facts() policy.Agent {
	if l.configured != nil {
		return policy.AgentOf(l.configured)
	}
	agent := l.Agent()
	return policy.AgentOf(&agent)
}

// everyAgent puts the configured agents first, because they win a slug that both have.
func (s State) everyAgent(entries []registry.Entry) []listed {
	all := make([]listed, 0, len(s.Config.Agents)+len(entries))
	for i := range s.Config.Agents {
		agent := &s.Config.Agents[i]
		all = append(all, listed{registry.Entry{
			ID: agent.Name, Slug: agent.Name, Name: agent.Name, EndpointURL: agent.URL,
			Visibility: agent.Visibility, TeamID: agent.TeamID, OwnerEmail: agent.OwnerEmail,
		}, agent})
	}
	for i := range entries {
		all = append(all, listed{Entry: entries[i]})
	}
	return all
}

func (s State) find(actor Actor, entries []registry.Entry, idOrSlug string) (*listed, error) {
	all := s.everyAgent(entries)
	i := slices.IndexFunc(all, func(l listed) bool { return l.ID == idOrSlug || l.Slug == idOrSlug })
	if i < 0 {
		return nil, refusal.Hinted(refusal.NotFound, "Use the id or the slug of an agent from the list")
	}
	actor.Record.Agent, actor.Record.ResourceID = all[i].Slug, all[i].ID
	return &all[i], nil
}

// ListAgents returns up to limit of the agents that actor may see, from after cursor. A limit of 0 is none.
func (m *Manager) ListAgents(ctx context.Context, actor Actor, cursor string, limit int) (AgentPage, error) {
	state, page := m.State(), AgentPage{Agents: []Agent{}}
	anyAgent := policy.Agent{Visibility: config.VisibilityPublic, CardPublic: true}
	if err := state.require(ctx, actor, policy.ListAgents, anyAgent, policy.Registry{}); err != nil {
		return page, err
	}
	entries, _ := m.Registry.Entries()
	all := state.everyAgent(entries)
	place := func(slug, id string) string { return slug + "." + id }
	slices.SortFunc(all, func(a, b listed) int { return strings.Compare(place(a.Slug, a.ID), place(b.Slug, b.ID)) })
	for i := range all {
		if place(all[i].Slug, all[i].ID) <= cursor {
			continue
		}
		decision, err := state.ask(ctx, actor, policy.GetAgent, all[i].facts(), policy.Registry{})
		switch {
		case err != nil:
			return page, err
		case !decision.Allow:
		case limit > 0 && len(page.Agents) == limit:
			page.NextCursor = new(place(page.Agents[limit-1].Slug, page.Agents[limit-1].ID))
			return page, nil
		default:
			page.Agents = append(page.Agents, state.show(&all[i].Entry, all[i].configured != nil))
		}
	}
	return page, nil
}

// GetAgent returns the agent with an id or a slug.
func (m *Manager) GetAgent(ctx context.Context, actor Actor, idOrSlug string) (Agent, error) {
	state := m.State()
	entries, _ := m.Registry.Entries()
	found, err := state.find(actor, entries, idOrSlug)
	if err == nil {
		err = state.require(ctx, actor, policy.GetAgent, found.facts(), policy.Registry{})
	}
	if err != nil {
		return Agent{}, err
	}
	return state.show(&found.Entry, found.configured != nil), nil
}

// ask puts a question about the registry to the policy.
func (s State) ask(ctx context.Context, actor Actor, method string, agent policy.Agent, change policy.Registry) (policy.Decision, error) {
	if actor.Caller == nil {
		return policy.Decision{Allow: true}, nil
	}
	if s.Policy == nil {
		return policy.Decision{}, refusal.New(refusal.PolicyNotReady)
	}
	input := &policy.Input{Caller: actor.Caller, Agent: agent, Request: actor.Request, Registry: change}
	input.Request.Method, input.Request.Protocol = method, policy.RegistryProtocol
	decision, err := s.Policy.Decide(ctx, input)
	if refused, ok := errors.AsType[*refusal.Error](err); ok { // the token is at fault
		return decision, refused
	}
	if err != nil {
		return decision, refusal.Caused(refusal.PolicyError, err)
	}
	return decision, nil
}

// require is ask for the question that decides an action, and so goes into its record.
func (s State) require(ctx context.Context, actor Actor, method string, agent policy.Agent, change policy.Registry) error {
	if actor.Caller == nil {
		return nil
	}
	actor.Record.BeginPolicy()
	decision, err := s.ask(ctx, actor, method, agent, change)
	actor.Record.EndPolicy(decision.Allow, err)
	if err != nil {
		return err
	}
	decision.Note(actor.Record)
	return decision.Refusal()
}
