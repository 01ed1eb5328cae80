package agents

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
)

// Target returns the URL to which call goes on agent. Its error is a refusal.
func (s *Set) Target(agent *Agent, call *a2a.Call) (*url.URL, error) {
	endpoint := agent.base
	if !call.IsPlainCardFetch() {
		if endpoint = agent.endpoint(call); endpoint == nil {
			return nil, refusal.Hinted(refusal.NotFound, "This agent does not offer the %s binding. Use one from its card", call.Binding)
		}
		endpoint = cmp.Or(agent.callURL, endpoint)
	}
	target := &url.URL{Scheme: agent.base.Scheme, Host: agent.base.Host, RawQuery: endpoint.RawQuery}
	if len(call.Query) > 0 {
		target.RawQuery = strings.TrimPrefix(target.RawQuery+"&"+call.Query.Encode(), "&")
	}
	root, moved := s.pathOf(agent, endpoint)
	if err := s.checkRoot(agent, root, target.RawQuery, call.Tenant); err != nil {
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	if moved { // the agent may not expect calls there
		agent.moved.Do(func() { agent.log.Warn("card_path_outside_url", "calls_go_to", root) })
	}
	target.RawPath = root
	if call.Binding == a2a.REST {
		target.RawPath = strings.TrimRight(root, "/") + call.Path
	} else if redirected := agent.redirected.Load(); redirected != nil && *redirected == root {
		target.RawPath = otherSpelling(root)
	}
	var err error
	if target.Path, err = url.PathUnescape(target.RawPath); err != nil {
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	if call.Binding == a2a.REST && s.reachesNeighbour(agent, root, target.RawPath) {
		return nil, refusal.New(refusal.NotFound)
	}
	return target, nil
}

// endpoint picks the interface of the call's binding that best fits its version and tenant.
func (a *Agent) endpoint(call *a2a.Call) *url.URL {
	accepted := a.routingCard()
	if accepted == nil { // only without a health check
		return a.base
	}
	var best *url.URL
	bestFit := -1
	if strings.HasSuffix(a.Config.Dialect, "-"+string(call.Binding)) { // the card may have the wrong binding
		if best = a.base; len(accepted.Interfaces()) > 0 {
			best = accepted.Interfaces()[0].URL
		}
	}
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

// pathOf is the escaped, absolute path of an interface URL, which may be relative or empty. An agent that is mounted
// below a prefix seldom knows it, so a path outside the agent's URL is moved below that. It stays only if the
// card knows the server's address, and the path is in no agent's home.
func (s *Set) pathOf(agent *Agent, endpoint *url.URL) (escaped string, moved bool) {
	if escaped = endpoint.EscapedPath(); !strings.HasPrefix(escaped, "/") || strings.Contains(escaped, "/.") || strings.Contains(escaped, "//") {
		escaped = cmp.Or(agent.base.ResolveReference(endpoint).EscapedPath(), "/")
	}
	for _, card := range []string{a2a.CardPath, a2a.LegacyCardPath} { // some cards give their own address
		if folder, isCard := strings.CutSuffix(escaped, card); isCard {
			escaped = folder + "/"
		}
	}
	if startsWith(escaped, agent.prefix) {
		return escaped, false
	}
	if namesServer(endpoint, agent.server) {
		at := mountOf(escaped)
		if !slices.ContainsFunc(s.byServer[agent.server], func(other *Agent) bool { return at.within(other.home) }) {
			return escaped, false
		}
	}
	return agent.prefix + escaped, true
}

// interfaces are those of the accepted card, at call_path if there is one.
func (a *Agent) interfaces() (offered []a2a.Interface) {
	if accepted := a.routingCard(); accepted != nil {
		offered = accepted.Interfaces()
	}
	if a.callURL == nil {
		return offered
	}
	if offered = slices.Clone(offered); len(offered) == 0 {
		offered = []a2a.Interface{{Binding: a2a.REST}} // which claims most
	}
	for i := range offered {
		offered[i].URL = a.callURL
	}
	return offered
}
