package diff

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// normalizer makes calls that no YAML rule can tell apart the same call. Nearly every record has
// its own caller, address and minute; with those folded, the engine answers from its cache.
type normalizer struct {
	names, teams map[string]bool // that a rule or an agent mentions
	networks     map[netip.Prefix]bool
	lengths      []int // of the networks, longest first
	clocks       map[string]*clock
	zones        []*clock // the same, in a fixed order

	addresses map[netip.Prefix]netip.Addr // the first seen with each narrowest network
	times     map[string]time.Time        // the first seen between the same edges
}

// clock is a zone, and the minutes of the day at which a window opens or closes there.
type clock struct {
	zone  *time.Location
	edges []int
}

func newNormalizer(rules compiler.Rules, agents []config.Agent) (*normalizer, error) {
	n := &normalizer{
		names: map[string]bool{"": true}, teams: map[string]bool{}, networks: map[netip.Prefix]bool{}, clocks: map[string]*clock{},
		addresses: map[netip.Prefix]netip.Addr{}, times: map[string]time.Time{},
	}
	for i := range agents {
		n.names[stem(agents[i].OwnerEmail)], n.teams[agents[i].TeamID] = true, true
	}
	for _, rule := range rules {
		for _, condition := range rule.Conditions {
			if err := n.note(condition); err != nil {
				return nil, err
			}
		}
	}
	slices.Sort(n.lengths)
	n.lengths = slices.Compact(n.lengths)
	slices.Reverse(n.lengths)
	for _, c := range n.zones {
		slices.Sort(c.edges)
	}
	return n, nil
}

func (n *normalizer) note(condition compiler.Condition) error {
	switch c := condition.(type) {
	case compiler.User:
		for _, name := range c.Names {
			n.names[stem(name)] = true
		}
	case compiler.Team:
		for _, name := range c.Names {
			n.teams[name] = true
		}
	case compiler.Network:
		for _, prefix := range c.Prefixes {
			n.networks[prefix], n.lengths = true, append(n.lengths, prefix.Bits())
		}
	case compiler.Window:
		return n.noteZone(c.Zone, c.Start, c.End)
	case compiler.Days:
		return n.noteZone(c.Zone)
	}
	return nil
}

func (n *normalizer) noteZone(name string, edges ...int) error {
	if n.clocks[name] == nil {
		zone, err := compiler.LoadZone(name)
		if err != nil {
			return err
		}
		n.clocks[name] = &clock{zone: zone}
		n.zones = append(n.zones, n.clocks[name])
	}
	n.clocks[name].edges = append(n.clocks[name].edges, edges...)
	return nil
}

// stem is what all the spellings of a name that a rule can match have in common.
func stem(name string) string {
	return strings.ReplaceAll(strings.ToLower(name), auth.UnverifiedPrefix, "")
}

func (n *normalizer) fold(in *policy.Input) *policy.Input {
	folded, caller := *in, *in.Caller
	if !n.names[stem(caller.Subject)] {
		caller.Subject = "\x00" // no file can name it
	}
	if !n.names[stem(caller.Email)] {
		caller.Email, caller.EmailVerified = "", false
	}
	caller.Teams = slices.DeleteFunc(slices.Clone(caller.Teams), func(team string) bool { return !n.teams[team] })
	folded.Caller, folded.Request.SourceIP, folded.Request.Time = &caller, n.address(in.Request.SourceIP), n.time(in.Request.Time)
	return &folded
}

func (n *normalizer) address(address netip.Addr) netip.Addr {
	var narrowest netip.Prefix
	for _, length := range n.lengths {
		if network, err := address.Unmap().Prefix(length); err == nil && n.networks[network] {
			narrowest = network
			break
		}
	}
	if _, seen := n.addresses[narrowest]; !seen {
		n.addresses[narrowest] = address
	}
	return n.addresses[narrowest]
}

func (n *normalizer) time(at time.Time) time.Time {
	var key []byte
	for _, c := range n.zones {
		local := at.In(c.zone)
		hour, minute, _ := local.Clock()
		passed, _ := slices.BinarySearch(c.edges, hour*60+minute+1)
		key = binary.AppendVarint(key, int64(passed*7+int(local.Weekday())))
	}
	if _, seen := n.times[string(key)]; !seen {
		n.times[string(key)] = at
	}
	return n.times[string(key)]
}
