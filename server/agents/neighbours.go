package agents

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
)

// place is where on its server an agent is, by the configuration alone.
type place struct {
	server string
	// prefix is the escaped path of the agent's URL, without a last slash.
	prefix string
	// home is the folder of the agent's card, or of the .well-known that holds it.
	home mount
	// card is the same for two names of one agent.
	card string
}

func placeOf(base *url.URL, cardPath string) place {
	prefix := strings.TrimRight(base.ResolveReference(&url.URL{}).EscapedPath(), "/")
	path, _, _ := strings.Cut(cardPath, "?")
	folder, _, wellKnown := strings.Cut(path, "/.well-known/")
	if !wellKnown {
		folder = path[:strings.LastIndexByte(path, '/')+1]
	}
	return place{serverOf(base), prefix, mountOf(prefix + folder), prefix + ownCard(cardPath)}
}

// nearness is 0 for a path outside the agent's home, and otherwise greater for a deeper home.
func (p *place) nearness(at mount) int {
	if !at.within(p.home) {
		return 0
	}
	return len(p.home)
}

// checkRoot refuses the path that agent's card gives if it could lead out of the agent, or into another.
// Of two cards that name one endpoint, the one with the nearer home has it. If neither is nearer, both are refused.
// A call_path counts for more than any card.
func (s *Set) checkRoot(agent *Agent, root, query, tenant string) error {
	if hasParentSegment(root) {
		return errors.New("the path in the agent's card could be read as leaving agents[].url; correct the card, or set agents[].call_path")
	}
	if neighbours := s.byServer[agent.server]; len(neighbours) == 1 && neighbours[0] == agent {
		return nil
	}
	const cure = "correct the card, set agents[].call_path, or give each agent a url of its own. If the two are one agent, give both names the same url and card_path"
	at := mountOf(root)
	ours := agent.nearness(at)
	for _, other := range s.byServer[agent.server] {
		switch theirs := other.nearness(at); {
		case other.card == agent.card:
		case other.callURL != nil && at == mountOf(other.callURL.EscapedPath()) && s.takesCallsAt(other, at, query, tenant):
			return fmt.Errorf("the agent's calls would go to the call_path of the agent %q; %s", other.Config.Name, cure)
		case theirs < ours || agent.callURL != nil:
		case theirs > ours:
			// An agent below another's home may lead up into it, but only where that one is known to take no calls.
			if !agent.home.within(other.home) || other.interfaces() == nil || s.takesCallsAt(other, at, query, tenant) {
				return fmt.Errorf("the path in the agent's card belongs to the agent %q; %s", other.Config.Name, cure)
			}
		case other.Config.Registered != nil && agent.Config.Registered == nil: // or a caller could stop a configured agent
		case s.takesCallsAt(other, at, query, tenant):
			return fmt.Errorf("the agent's card leads to the same endpoint as that of the agent %q; %s", other.Config.Name, cure)
		}
	}
	return nil
}

// takesCallsAt reports whether, by its card, agent may get a call that goes to at with this query and tenant.
func (s *Set) takesCallsAt(agent *Agent, at mount, query, tenant string) bool {
	return slices.ContainsFunc(agent.interfaces(), func(offered a2a.Interface) bool {
		root, _ := s.pathOf(agent, offered.URL)
		if own := mountOf(root); at != own && (offered.Binding != a2a.REST || !at.within(own)) {
			return false
		}
		return (tenant == "" || offered.Tenant == "" || tenant == offered.Tenant) && !contradicts(query, offered.URL.Query())
	})
}

// contradicts reports whether query has one of these parameters, and none of its values.
// A parameter that only one side has tells nothing, since the server may ignore it.
func contradicts(query string, parameters url.Values) bool {
	given, err := url.ParseQuery(query)
	if err != nil {
		return false
	}
	for name, values := range parameters {
		if given.Has(name) && !slices.ContainsFunc(given[name], func(value string) bool { return slices.Contains(values, value) }) {
			return true
		}
	}
	return false
}

// reachesNeighbour reports whether target lies in another agent that the same
// server mounts below root. A tenant, which the caller chooses, could lead there.
func (s *Set) reachesNeighbour(agent *Agent, root, target string) bool {
	from, to := mountOf(root), mountOf(target)
	for _, other := range s.byServer[agent.server] {
		if other == agent {
			continue
		}
		mounts := []mount{mountOf(other.prefix), other.home}
		for _, offered := range other.interfaces() {
			theirs, _ := s.pathOf(other, offered.URL)
			mounts = append(mounts, mountOf(theirs))
		}
		if slices.ContainsFunc(mounts, func(m mount) bool { return to.within(m) && !from.within(m) }) {
			return true
		}
	}
	return false
}
