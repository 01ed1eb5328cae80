package manage

import (
	"context"
	"net/netip"
	"slices"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

// CreateAgent registers an agent, which is served when it returns.
func (m *Manager) CreateAgent(ctx context.Context, actor Actor, fields registry.Fields) (Agent, error) {
	state, created := m.State(), listed{Entry: registry.NewEntry().With(fields)}
	actor.Record.Change, actor.Record.Agent, actor.Record.ResourceID = true, created.Slug, created.ID
	if actor.Caller != nil {
		// The creator is the owner, unless it may name another and does.
		named, err := state.ask(ctx, actor, policy.CreateAgent, created.facts(), policy.Registry{AssignsOwner: true})
		if err != nil || !named.Allow || created.OwnerEmail == "" {
			created.OwnerEmail = nameOf(actor.Caller)
		}
	}
	if err := state.require(ctx, actor, policy.CreateAgent, created.facts(), policy.Registry{AssignsTeam: created.TeamID}); err != nil {
		return Agent{}, err
	}
	if err := created.Validate(); err != nil {
		return Agent{}, err
	}
	place, err := m.resolution(ctx, state, created.EndpointURL)
	if err != nil {
		return Agent{}, err
	}
	return m.change(ctx, func(entries []registry.Entry) (registry.Entry, bool, error) {
		err := state.validate(ctx, actor, &created.Entry, place, entries)
		return created.Entry, false, err
	})
}

// nameOf is a name that policy will know the caller by.
func nameOf(caller *auth.Caller) string {
	if caller.EmailVerified {
		return caller.Email
	}
	return caller.Subject
}

// UpdateAgent writes the fields that are given. One that names the endpoint has its addresses looked up again.
func (m *Manager) UpdateAgent(ctx context.Context, actor Actor, idOrSlug string, fields registry.Fields) (Agent, error) {
	state := m.State()
	actor.Record.Change = true
	judge := func(entries []registry.Entry) (registry.Entry, error) {
		found, err := state.find(actor, entries, idOrSlug)
		if err != nil {
			return registry.Entry{}, err
		}
		updated := listed{Entry: found.With(fields)}
		change := policy.Registry{AssignsOwner: updated.OwnerEmail != found.OwnerEmail}
		if updated.TeamID != found.TeamID {
			change.AssignsTeam = updated.TeamID
		}
		if err := state.requireWritable(ctx, actor, policy.UpdateAgent, found, change); err != nil {
			return updated.Entry, err
		}
		if updated.Slug != found.Slug { // rules know an agent by its slug, so those for the new one must agree too
			found.Slug = updated.Slug
			if err := state.require(ctx, actor, policy.UpdateAgent, found.facts(), change); err != nil {
				return updated.Entry, err
			}
		}
		return updated.Entry, updated.Validate()
	}
	var place *resolution
	if fields.EndpointURL != nil { // DNS is asked only for someone who may write, and while other writers go on
		err := m.Registry.Refresh(ctx)
		if err != nil {
			return Agent{}, refusal.Caused(refusal.StorageUnavailable, err)
		}
		entries, _ := m.Registry.Entries()
		updated, err := judge(entries)
		if err == nil {
			place, err = m.resolution(ctx, state, updated.EndpointURL)
		}
		if err != nil {
			return Agent{}, err
		}
	}
	return m.change(ctx, func(entries []registry.Entry) (registry.Entry, bool, error) {
		updated, err := judge(entries)
		if err == nil {
			err = state.validate(ctx, actor, &updated, place, entries)
		}
		return updated, false, err
	})
}

// DeleteAgent removes a registered agent, and returns what it was.
func (m *Manager) DeleteAgent(ctx context.Context, actor Actor, idOrSlug string) (Agent, error) {
	state := m.State()
	actor.Record.Change = true
	return m.change(ctx, func(entries []registry.Entry) (registry.Entry, bool, error) {
		found, err := state.find(actor, entries, idOrSlug)
		if err != nil {
			return registry.Entry{}, true, err
		}
		return found.Entry, true, state.requireWritable(ctx, actor, policy.DeleteAgent, found, policy.Registry{})
	})
}

func (s State) requireWritable(ctx context.Context, actor Actor, method string, agent *listed, change policy.Registry) error {
	change.ReadOnly = agent.configured != nil
	if err := s.require(ctx, actor, method, agent.facts(), change); err != nil || !change.ReadOnly {
		return err
	}
	return refusal.Hinted(refusal.Conflict, "Change this agent in the gateway's configuration file: here it is read-only")
}

func (m *Manager) change(ctx context.Context, decide func([]registry.Entry) (registry.Entry, bool, error)) (Agent, error) {
	var changed registry.Entry
	err := m.Registry.Change(ctx, func(entries []registry.Entry) (_ registry.Entry, remove bool, err error) {
		changed, remove, err = decide(entries)
		return changed, remove, err
	})
	if err != nil {
		return Agent{}, err
	}
	if err := m.ServeRegistry(context.WithoutCancel(ctx)); err != nil {
		return Agent{}, refusal.Caused(refusal.StorageUnavailable, err)
	}
	return m.State().show(&changed, false), nil
}

// resolution is what DNS says of a new endpoint, and of the URLs that the registry holds no addresses for.
type resolution struct {
	addresses []netip.Addr
	others    map[string][]netip.Addr
}

func (m *Manager) resolution(ctx context.Context, state State, endpoint string) (*resolution, error) {
	addresses, err := state.Egress.Admit(ctx, endpoint)
	if err != nil {
		return nil, err
	}
	planned := registry.Entry{EndpointURL: endpoint, Addresses: addresses}
	// As it would if the addresses were the other's too. Only then is DNS asked.
	mayReach := func(other string) bool { return planned.Reaches(other, addresses) }
	for _, own := range append(m.Listeners(), state.Config.ExternalURL) {
		if mayReach(own) && planned.Reaches(own, state.Egress.Resolve(ctx, own)) {
			return nil, refusal.Hinted(refusal.Conflict, "Give the agent's own address: this one is the gateway's")
		}
	}
	place := &resolution{addresses, map[string][]netip.Addr{}}
	for i := range state.Config.Agents {
		for _, other := range state.Config.Agents[i].AllURLs() {
			if mayReach(other) {
				place.others[other] = state.Egress.Resolve(ctx, other)
			}
		}
	}
	return place, nil
}

// validate checks an entry against all other agents. Place is nil if its endpoint is not being written.
func (s State) validate(ctx context.Context, actor Actor, entry *registry.Entry, place *resolution, entries []registry.Entry) error {
	if err := entry.Fits(entries, s.Config.Agents); err != nil || place == nil {
		return err
	}
	entry.Addresses = place.addresses
	all := s.everyAgent(entries)
	for i := range all {
		if all[i].ID == entry.ID && all[i].EndpointURL == entry.EndpointURL && entry.SameAddresses(all[i].Addresses) {
			return nil // it stays where it is
		}
	}
	for i := range all {
		other := &all[i]
		reaches := entry.Reaches(other.EndpointURL, other.Addresses)
		if other.configured != nil {
			reaches = slices.ContainsFunc(other.configured.AllURLs(), func(url string) bool { return entry.Reaches(url, place.others[url]) })
		}
		if other.ID == entry.ID || !reaches {
			continue
		}
		decision, err := s.ask(ctx, actor, policy.ShareHost, other.facts(), policy.Registry{ReadOnly: other.configured != nil})
		if err != nil {
			return err
		}
		if !decision.Allow {
			return refusal.Hinted(refusal.Conflict, "Use another host or port: an agent that you may not manage is at this one")
		}
	}
	return nil
}
