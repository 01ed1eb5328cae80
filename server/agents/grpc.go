package agents

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// GRPCTarget returns the server to which a gRPC call with tenant goes on agent.
// Listed is the address in the agent's card, or nil. Its error is a refusal.
func (s *Set) GRPCTarget(agent *Agent, listed *url.URL, tenant string) (*url.URL, error) {
	target := agent.grpcAddress(agent.ownGRPC(listed, tenant))
	if err := s.checkGRPCServer(agent, serverOf(target), tenant); err != nil {
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	return target, nil
}

// DoGRPC is Do over HTTP/2.
func (a *Agent) DoGRPC(req *http.Request) (*http.Response, error) {
	setHeaders(req, a.Config.Headers)
	return a.http2.RoundTrip(req)
}

// grpcAddress takes only the port from the card.
func (a *Agent) grpcAddress(listed *url.URL) *url.URL {
	switch {
	case a.grpcBase != nil:
		return &url.URL{Scheme: a.grpcBase.Scheme, Host: a.grpcBase.Host}
	case listed != nil && listed.Port() != "":
		return &url.URL{Scheme: a.base.Scheme, Host: net.JoinHostPort(a.base.Hostname(), listed.Port())}
	default:
		return &url.URL{Scheme: a.base.Scheme, Host: a.base.Host}
	}
}

// isConfiguredAt reports whether the agent's url or grpc_url names server.
func (a *Agent) isConfiguredAt(server string) bool {
	return a.server == server || a.grpcBase != nil && serverOf(a.grpcBase) == server
}

// checkGRPCServer refuses a port or a tenant that is another agent's. The configuration
// counts for more than a card. Of two agents with the same claim, both are refused.
func (s *Set) checkGRPCServer(agent *Agent, server, tenant string) error {
	ours, registered := agent.isConfiguredAt(server), agent.Config.Registered != nil
	switch {
	case !ours && registered:
		return errors.New("the card of a registered agent names another port for gRPC than its endpoint_url has; correct the card")
	case !ours && server == s.ownServer:
		return errors.New("the gRPC port in the agent's card is the gateway's own; set agents[].grpc_url")
	}
	for _, other := range s.servers {
		if other.isSiblingOf(agent) || other.server == agent.server && other.card == agent.card || other.Config.Registered != nil && !registered {
			continue // it is the same agent, or a caller could stop a configured one
		}
		switch theirs := other.isConfiguredAt(server); {
		case theirs && !ours:
			return fmt.Errorf("the gRPC port in the agent's card belongs to the agent %q; correct the card, or set agents[].grpc_url", other.Config.Name)
		case ours && !theirs && !registered:
		case other.takesGRPCAt(server, tenant):
			return fmt.Errorf("the gRPC call could reach the agent %q; give each agent a port, or a tenant in its card, of its own", other.Config.Name)
		}
	}
	return nil
}

// takesGRPCAt reports whether the agent may get a call that goes to server with tenant.
func (a *Agent) takesGRPCAt(server, tenant string) bool {
	if host, _, _ := strings.Cut(server, " "); a.grpcBase == nil && !strings.HasPrefix(a.server, host) { // a card cannot change the host
		return false
	}
	own := protocol.InterfacesOf(a.Config.Dialect, a.Card(a2a.V1), a.Card(a2a.V03))
	if len(own) == 0 { // until its card is known, any tenant may be its own
		return a.isConfiguredAt(server)
	}
	return slices.ContainsFunc(own, func(offered protocol.Interface) bool {
		return offered.Binding == a2a.GRPC && serverOf(a.grpcAddress(offered.URL)) == server &&
			(tenant == "" || offered.Tenant == "" || tenant == offered.Tenant)
	})
}
