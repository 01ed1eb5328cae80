package agents

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
)

// Target returns the URL to which call goes on agent. Its error is a refusal.
func (s *Set) Target(agent *Agent, call *a2a.Call) (*url.URL, error) {
	endpoint := agent.endpoint(call)
	if endpoint == nil {
		return nil, refusal.Hinted(refusal.NotFound, "This agent does not offer the %s binding. Use one from its card", call.Binding)
	}
	target := &url.URL{Scheme: agent.base.Scheme, Host: agent.base.Host, RawQuery: endpoint.RawQuery}
	root := agent.pathOf(endpoint)
	if err := s.checkRoot(agent, root); err != nil {
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	agent.noteMove(endpoint, root)
	target.RawPath = root
	if call.Binding == a2a.REST {
		target.RawPath = strings.TrimRight(root, "/") + call.Path
	}
	var err error
	if target.Path, err = url.PathUnescape(target.RawPath); err != nil {
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	if len(call.Query) > 0 {
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+call.Query.Encode(), "&")
	}
	if call.Binding == a2a.REST && s.reachesNeighbour(agent, root, target.RawPath) {
		return nil, refusal.New(refusal.NotFound)
	}
	return target, nil
}

// endpoint picks the interface of the call's binding that best fits its version and tenant.
func (a *Agent) endpoint(call *a2a.Call) *url.URL {
	accepted := a.pin.Accepted()
	if accepted == nil { // only without a health check
		return a.base
	}
	var best *url.URL
	bestFit := -1
	for _, offered := range accepted.Interfaces() {
		fit := 0
		if offered.Version == call.Version {
			fit += 2
		}
		if offered.Tenant == call.Tenant {
			fit++
		}
		if offered.Binding == call.Binding && fit > bestFit {
			best, bestFit = offered.URL, fit
		}
	}
	return best
}

// place is where on its server an agent is, by the configuration alone.
type place struct {
	server string
	// prefix is the escaped path of the agent's URL, without a last slash.
	prefix string
	// home is that path, and below it the folder of a card_path that ends in a well-known name.
	home mount
}

func placeOf(base *url.URL, cardPath string) place {
	prefix := strings.TrimRight(base.ResolveReference(&url.URL{}).EscapedPath(), "/")
	folder, _, wellKnown := strings.Cut(cardPath, "/.well-known/")
	if !wellKnown {
		folder = ""
	}
	return place{serverOf(base), prefix, mountOf(prefix + folder)}
}

// pathOf is the escaped, absolute path of an interface URL, which may be relative or empty. An agent
// that is mounted below a prefix seldom knows it, so a path outside the agent's URL is put below that.
func (a *Agent) pathOf(endpoint *url.URL) string {
	escaped := cmp.Or(a.base.ResolveReference(endpoint).EscapedPath(), "/")
	if startsWith(escaped, a.prefix) {
		return escaped
	}
	return a.prefix + escaped
}

// noteMove says once that calls do not go where the card says, since the agent may not expect them there.
func (a *Agent) noteMove(endpoint *url.URL, root string) {
	if a.prefix != "" && !startsWith(a.base.ResolveReference(endpoint).EscapedPath(), a.prefix) {
		a.moved.Do(func() { a.log.Warn("card_path_outside_url", "calls_go_to", root) })
	}
}

// interfaces are those of the accepted card.
func (a *Agent) interfaces() []a2a.Interface {
	if accepted := a.pin.Accepted(); accepted != nil {
		return accepted.Interfaces()
	}
	return nil
}

// takesCallsAt is true, too, while no card says where the agent takes calls.
func (a *Agent) takesCallsAt(at mount) bool {
	offers := a.interfaces()
	return offers == nil || slices.ContainsFunc(offers, func(offered a2a.Interface) bool {
		own := mountOf(a.pathOf(offered.URL))
		return at == own || offered.Binding == a2a.REST && at.within(own)
	})
}

func (a *Agent) sharesEndpointWith(other *Agent) bool {
	return slices.ContainsFunc(a.interfaces(), func(ours a2a.Interface) bool {
		return slices.ContainsFunc(other.interfaces(), func(theirs a2a.Interface) bool {
			return ours.Tenant == theirs.Tenant && ours.URL.RawQuery == theirs.URL.RawQuery && a.pathOf(ours.URL) == other.pathOf(theirs.URL)
		})
	})
}

// checkRoot refuses the path that agent's card gives if it could lead out of the agent, or into another.
func (s *Set) checkRoot(agent *Agent, root string) error {
	if climbs(root) {
		return errors.New("the path in the agent's card could be read as leaving agents[].url; correct the card")
	}
	at := mountOf(root)
	for _, other := range s.byServer[agent.server] {
		if other == agent {
			continue
		}
		// An agent below another's home may lead up into it, but not to where that one takes calls.
		if at.within(other.home) && (!agent.home.within(other.home) || !at.within(agent.home) && other.takesCallsAt(at)) {
			return fmt.Errorf("the path in the agent's card belongs to the agent %q; correct the card, or give each agent a url of its own", other.Config.Name)
		}
	}
	return nil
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
			mounts = append(mounts, mountOf(other.pathOf(offered.URL)))
		}
		if slices.ContainsFunc(mounts, func(m mount) bool { return to.within(m) && !from.within(m) }) {
			return true
		}
	}
	return false
}
