package agents

import (
	"net/url"
	"path"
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

// pathOf is the escaped, absolute path of an interface URL, which may be relative or empty.
func (a *Agent) pathOf(endpoint *url.URL) string {
	escaped := endpoint.EscapedPath()
	if endpoint.Host == "" {
		escaped = a.base.ResolveReference(endpoint).EscapedPath()
	}
	if escaped == "" {
		return "/"
	}
	return escaped
}

// reachesNeighbour reports whether target lies in another agent that the same
// server mounts below root. A tenant, which the caller chooses, could lead there.
func (s *Set) reachesNeighbour(agent *Agent, root, target string) bool {
	for _, other := range s.ordered {
		if other == agent || !sameServer(other.base, agent.base) {
			continue
		}
		mounts := []string{other.base.EscapedPath()}
		if accepted := other.pin.Accepted(); accepted != nil {
			for _, offered := range accepted.Interfaces() {
				mounts = append(mounts, other.pathOf(offered.URL))
			}
		}
		for _, mount := range mounts {
			if within(target, mount) && !within(root, mount) {
				return true
			}
		}
	}
	return false
}

func sameServer(a, b *url.URL) bool {
	host := func(u *url.URL) string { return strings.Replace(strings.ToLower(u.Host), "localhost", "127.0.0.1", 1) }
	return host(a) == host(b)
}

// within compares escaped paths as the most lenient router would.
func within(inner, outer string) bool {
	plain := func(escaped string) string {
		if decoded, err := url.PathUnescape(escaped); err == nil {
			escaped = decoded
		}
		return strings.TrimRight(strings.ToLower(path.Clean("/"+escaped)), "/") + "/"
	}
	return strings.HasPrefix(plain(inner), plain(outer))
}
