package compiler

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// maxComplement is how many prefixes may spell out "none of these networks". Beyond it, a
// negation is shorter, at the price of being invisible to OPA's index.
const maxComplement = 160

// The start of AddressBits for each kind of address.
const (
	ipv4Bits    = "4:"
	ipv6Bits    = "6:"
	unknownBits = "unknown"
)

// Network holds when the source address is in one of the networks, or with Negated in none.
type Network struct {
	Origin
	Prefixes []netip.Prefix // masked; IPv4-mapped ones are IPv4
	Negated  bool
}

// AddressBits spells an address as its family and binary digits, "4:00001010…" for 10.0.0.1.
// A network is then a prefix of text, which OPA can index.
func AddressBits(addr netip.Addr) string {
	if !addr.IsValid() {
		return unknownBits
	}
	addr = addr.Unmap()
	bits := append(make([]byte, 0, len(ipv6Bits)+128), ipv6Bits...)
	if addr.Is4() {
		copy(bits, ipv4Bits)
	}
	for _, octet := range addr.AsSlice() {
		for shift := 7; shift >= 0; shift-- {
			bits = append(bits, '0'+octet>>shift&1)
		}
	}
	return string(bits)
}

// networkKeys are those under source_ip.
type networkKeys struct {
	CIDR    *yamldoc.Node `yaml:"cidr"`
	NotCIDR *yamldoc.Node `yaml:"not_cidr"`
}

func (p *parser) parseSourceIP(node *yamldoc.Node) {
	if !p.filled(node) {
		return
	}
	var keys networkKeys
	p.decode(node, &keys)
	p.parseNetworks(keys.CIDR, "source_ip.cidr", false)
	p.parseNetworks(keys.NotCIDR, "source_ip.not_cidr", true)
}

func (p *parser) parseNetworks(node *yamldoc.Node, key string, negated bool) {
	var prefixes []netip.Prefix
	for _, w := range p.words(node) {
		if prefix, ok := ParsePrefix(w.text); ok {
			prefixes = append(prefixes, prefix)
		} else {
			p.report(w.node, "%q is not a CIDR range or an address; expected one such as 10.0.0.0/8 or 2001:db8::/32", w.text)
		}
	}
	if len(prefixes) > 0 {
		p.add(Network{origin(key, node), prefixes, negated})
	}
}

// ParsePrefix reads a CIDR range, or an address as a range of one. An IPv4-mapped range is IPv4,
// and one that is wider than the mapped addresses, such as ::ffff:10.0.0.0/8, is refused.
func ParsePrefix(text string) (netip.Prefix, bool) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		text = fmt.Sprintf("%s/%d", addr, addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return netip.Prefix{}, false
	}
	if prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix.Masked(), prefix.IsValid()
}

// inside returns the networks as prefixes of AddressBits.
func (c Network) inside() []string {
	var inside []string
	for _, prefix := range c.Prefixes {
		inside = append(inside, AddressBits(prefix.Addr())[:len(ipv4Bits)+prefix.Bits()])
	}
	return inside
}

func (c Network) emit(b *body) {
	networks, inside := stringsOf(c.Prefixes), c.inside()
	source := b.fact(sourceBits)
	if !c.Negated {
		b.note("from " + strings.Join(networks, ", "))
		b.add(startsWithAny(source, inside))
		return
	}
	b.note("not from " + strings.Join(networks, ", "))
	if rest := outside(inside); len(rest) <= maxComplement {
		b.add(startsWithAny(source, rest))
	} else {
		b.add(startsWithAny(source, inside).Complement())
	}
}

// outside returns the fewest prefixes that cover every address that taken does not.
func outside(taken []string) []string {
	return slices.Concat(complement(ipv4Bits, taken), complement(ipv6Bits, taken), complement(unknownBits, taken))
}

// complement returns the fewest prefixes that cover the addresses under stem that taken does not.
func complement(stem string, taken []string) []string {
	below := slices.DeleteFunc(slices.Clone(taken), func(prefix string) bool { return !strings.HasPrefix(prefix, stem) })
	switch {
	case len(below) == 0:
		return []string{stem}
	case slices.Contains(below, stem):
		return nil
	default:
		return append(complement(stem+"0", below), complement(stem+"1", below)...)
	}
}
