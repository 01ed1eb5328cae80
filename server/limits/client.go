package limits

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Client is where a request came from.
type Client struct {
	Addr            netip.Addr // never IPv4-mapped and without a zone; invalid if the peer has no IP address
	ViaTrustedProxy bool       // the peer is a trusted proxy, so its X-Forwarded-* headers count
}

// ClientOf finds the nearest hop that is not a trusted proxy: the peer, and then
// X-Forwarded-For from right to left. Anything further left was written by that hop
// and proves nothing. At an unreadable entry, the last trusted hop is the client.
func ClientOf(r *http.Request, trusted []netip.Prefix) Client {
	peer := parseHop(r.RemoteAddr)
	if !isTrusted(peer, trusted) {
		return Client{Addr: peer}
	}
	client := Client{Addr: peer, ViaTrustedProxy: true}
	for _, line := range slices.Backward(r.Header["X-Forwarded-For"]) {
		for end := len(line); end >= 0; {
			comma := strings.LastIndexByte(line[:end], ',')
			hop := parseHop(line[comma+1 : end])
			if !hop.IsValid() {
				return client
			}
			if client.Addr = hop; !isTrusted(hop, trusted) {
				return client
			}
			end = comma
		}
	}
	return client
}

func isTrusted(addr netip.Addr, trusted []netip.Prefix) bool {
	return slices.ContainsFunc(trusted, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// parseHop reads an address with or without a port, brackets and a zone. It returns
// the invalid address for anything else.
func parseHop(hop string) netip.Addr {
	hop = strings.Trim(hop, " \t")
	withPort, err := netip.ParseAddrPort(hop)
	addr := withPort.Addr()
	if err != nil {
		if strings.HasPrefix(hop, "[") && strings.HasSuffix(hop, "]") {
			hop = hop[1 : len(hop)-1]
		}
		addr, _ = netip.ParseAddr(hop)
	}
	return addr.WithZone("").Unmap()
}
