package egress

import (
	"net/netip"
	"slices"
	"strings"
)

// internalRanges are the IPv4 and global-unicast IPv6 ranges that are not the public internet.
var internalRanges = prefixes(
	"0.0.0.0/8", "127.0.0.0/8", // this machine
	"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", // private
	"100.64.0.0/10",                      // carrier-grade NAT
	"169.254.0.0/16", "168.63.129.16/32", // link-local, and Azure's host service
	"192.0.0.0/24", "192.88.99.0/24", "2001::/23", // protocol assignments, Teredo among them
	"198.18.0.0/15",                                                                   // benchmarks
	"192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32", "3fff::/20", // documentation
	"224.0.0.0/3", // multicast, reserved and broadcast
)

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	nat64         = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour     = netip.MustParsePrefix("2002::/16")
)

func prefixes(cidrs ...string) []netip.Prefix {
	parsed := make([]netip.Prefix, len(cidrs))
	for i, cidr := range cidrs {
		parsed[i] = netip.MustParsePrefix(cidr)
	}
	return parsed
}

func within(ranges []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// isInternal judges an IPv6 address that carries an IPv4 one by that too. Outside
// 2000::/3 only NAT64 can be public, which covers loopback, link-local, unique
// local, multicast, and the IPv4-compatible and IPv4-translated forms.
func isInternal(addr netip.Addr) bool {
	addr = addr.Unmap()
	bytes := addr.As16()
	carried := func(at int) netip.Addr { return netip.AddrFrom4([4]byte(bytes[at:])) }
	isatap := bytes[8]&^0x02 == 0 && bytes[9] == 0 && bytes[10] == 0x5e && bytes[11] == 0xfe
	switch {
	case addr.Is4():
		return within(internalRanges, addr)
	case nat64.Contains(addr):
		return isInternal(carried(12))
	case sixToFour.Contains(addr) && isInternal(carried(2)), isatap && isInternal(carried(12)):
		return true
	default:
		return !globalUnicast.Contains(addr) || within(internalRanges, addr)
	}
}

// isInternalName reports whether a name has meaning only inside a network.
func isInternalName(name string) bool {
	dot := strings.LastIndexByte(name, '.')
	switch name[dot+1:] {
	case "localhost", "localdomain", "local", "internal", "intranet", "private", "corp", "home", "lan", "arpa", "svc", "consul":
		return true
	default:
		return dot < 0
	}
}

// isPlainName accepts the names that every URL parser reads alike. One that ends
// in a number, such as 2130706433, 0x7f.1 or 0177.0.0.1, is an address to some.
func isPlainName(name string) bool {
	const maxName = 253
	labels := strings.Split(name, ".")
	if len(name) > maxName || slices.Contains(labels, "") || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
		return false
	}
	last := labels[len(labels)-1]
	if digits, hex := strings.CutPrefix(last, "0x"); hex {
		return strings.Trim(digits, "0123456789abcdef") != ""
	}
	return strings.Trim(last, "0123456789") != ""
}
