package registry

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	resolveTimeout = 2 * time.Second
	maxAddresses   = 32
)

// BlockedMessage is that of an ssrf_blocked refusal that is about an agent.
const BlockedMessage = "Agent URL blocked"

// Egress judges where registered agents may be, by one configuration's security.egress.
type Egress struct {
	guard   *egress.Guard
	resolve func(ctx context.Context, host string) ([]netip.Addr, error)
}

// NewEgress returns the Egress of settings.
func NewEgress(settings config.Egress) *Egress {
	return newEgress(settings, func(ctx context.Context, host string) ([]netip.Addr, error) {
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	})
}

func newEgress(settings config.Egress, resolve func(context.Context, string) ([]netip.Addr, error)) *Egress {
	return &Egress{egress.NewGuard(egress.Rules{Exempt: settings.AllowedHosts, PlainHTTP: egress.HTTPToExempt, Resolve: resolve}), resolve}
}

// Admit checks an endpoint and returns its addresses. Its error is a refusal.
func (e *Egress) Admit(ctx context.Context, endpoint string) ([]netip.Addr, error) {
	target, err := url.Parse(endpoint)
	if err != nil || strings.ContainsAny(endpoint, "?#$") {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give endpoint_url as a plain base URL, with no query, fragment or variable")
	}
	refused := &refusal.Error{Reason: refusal.SSRFBlocked, Message: BlockedMessage}
	switch err := e.guard.Check(ctx, target); {
	case err == nil:
		return e.Resolve(ctx, endpoint), nil
	case errors.Is(err, egress.ErrBlocked):
		refused.Hint = "Use a public https URL or configure security.egress.allowed_hosts (" + err.Error() + ")"
	default:
		refused.Hint, refused.Cause = "Use a URL whose host name resolves", err
	}
	return nil, refused
}

// Resolve returns the addresses that a URL's host has now, if it has any.
func (e *Egress) Resolve(ctx context.Context, endpoint string) []netip.Addr {
	host, _ := hostAndPort(endpoint)
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	addrs, _ := e.resolve(ctx, host)
	return addrs[:min(len(addrs), maxAddresses)]
}

// Agents returns the entries as agents to serve. Of an exempt range, each may reach only the
// addresses that it was registered at, so that a change in DNS cannot lead it to another agent.
func (e *Egress) Agents(entries []Entry) []config.Agent {
	agents := make([]config.Agent, len(entries))
	for i := range entries {
		entry := &entries[i]
		host, _ := hostAndPort(entry.EndpointURL)
		exempt := []string{host}
		for _, addr := range entry.Addresses {
			exempt = append(exempt, addr.String())
		}
		agents[i] = entry.Agent()
		agents[i].Registered.Exempt = slices.DeleteFunc(exempt, func(host string) bool { return !e.guard.Lists(host) })
	}
	return agents
}

// Reaches reports whether the entry's endpoint is the server at another URL, which has otherAddresses.
func (e *Entry) Reaches(other string, otherAddresses []netip.Addr) bool {
	host, port := hostAndPort(e.EndpointURL)
	otherHost, otherPort := hostAndPort(other)
	if port != otherPort || host == otherHost {
		return port == otherPort
	}
	// Under https a certificate ties a name to its server, and many names may share one address.
	isName := func(host string) bool {
		_, err := netip.ParseAddr(host)
		return err != nil
	}
	if isName(host) && isName(otherHost) && strings.HasPrefix(strings.ToLower(e.EndpointURL), "https:") {
		return false
	}
	isLocal := func(addr netip.Addr) bool { return addr.Unmap().IsLoopback() || addr.Unmap().IsUnspecified() }
	return slices.ContainsFunc(e.Addresses, func(own netip.Addr) bool {
		return slices.ContainsFunc(otherAddresses, func(theirs netip.Addr) bool { return own.Unmap() == theirs.Unmap() || isLocal(own) && isLocal(theirs) })
	})
}

func hostAndPort(endpoint string) (host string, port int) {
	target, err := url.Parse(endpoint)
	if err != nil {
		return "", 0
	}
	if port, err = strconv.Atoi(target.Port()); err != nil {
		port = map[string]int{"http": 80, "https": 443}[target.Scheme]
	}
	return strings.TrimSuffix(strings.ToLower(target.Hostname()), "."), port
}

// SameAddresses reports whether the entry has no address beyond those that it had before.
func (e *Entry) SameAddresses(before []netip.Addr) bool {
	return !slices.ContainsFunc(e.Addresses, func(addr netip.Addr) bool { return !slices.Contains(before, addr) })
}
