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

// likeness makes calls that no YAML rule can tell apart the same call. Nearly every record has
// its own caller, address and minute; with those folded, the engine answers from its cache.
type likeness struct {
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

func newLikeness(rules compiler.Rules, agents []config.Agent) (*likeness, error) {
	l := &likeness{
		names: map[string]bool{"": true}, teams: map[string]bool{}, networks: map[netip.Prefix]bool{}, clocks: map[string]*clock{},
		addresses: map[netip.Prefix]netip.Addr{}, times: map[string]time.Time{},
	}
	for i := range agents {
		l.names[stem(agents[i].OwnerEmail)], l.teams[agents[i].TeamID] = true, true
	}
	for _, rule := range rules {
		for _, condition := range rule.Conditions {
			if err := l.note(condition); err != nil {
				return nil, err
			}
		}
	}
	slices.Sort(l.lengths)
	l.lengths = slices.Compact(l.lengths)
	slices.Reverse(l.lengths)
	for _, c := range l.zones {
		slices.Sort(c.edges)
	}
	return l, nil
}

func (l *likeness) note(condition compiler.Condition) error {
	switch c := condition.(type) {
	case compiler.User:
		for _, name := range c.Names {
			l.names[stem(name)] = true
		}
	case compiler.Team:
		for _, name := range c.Names {
			l.teams[name] = true
		}
	case compiler.Network:
		for _, prefix := range c.Prefixes {
			l.networks[prefix], l.lengths = true, append(l.lengths, prefix.Bits())
		}
	case compiler.Window:
		return l.noteZone(c.Zone, c.Start, c.End)
	case compiler.Days:
		return l.noteZone(c.Zone)
	}
	return nil
}

func (l *likeness) noteZone(name string, edges ...int) error {
	if l.clocks[name] == nil {
		zone, err := compiler.LoadZone(name)
		if err != nil {
			return err
		}
		l.clocks[name] = &clock{zone: zone}
		l.zones = append(l.zones, l.clocks[name])
	}
	l.clocks[name].edges = append(l.clocks[name].edges, edges...)
	return nil
}

// stem is what all the spellings of a name that a rule can match have in common.
func stem(name string) string {
	return strings.ReplaceAll(strings.ToLower(name), auth.UnverifiedPrefix, "")
}

func (l *likeness) fold(in *policy.Input) *policy.Input {
	folded, caller := *in, *in.Caller
	if !l.names[stem(caller.Subject)] {
		caller.Subject = "\x00" // no file can name it
	}
	if !l.names[stem(caller.Email)] {
		caller.Email, caller.EmailVerified = "", false
	}
	caller.Teams = slices.DeleteFunc(slices.Clone(caller.Teams), func(team string) bool { return !l.teams[team] })
	folded.Caller, folded.Request.SourceIP, folded.Request.Time = &caller, l.address(in.Request.SourceIP), l.time(in.Request.Time)
	return &folded
}

func (l *likeness) address(address netip.Addr) netip.Addr {
	var narrowest netip.Prefix
	for _, length := range l.lengths {
		if network, err := address.Unmap().Prefix(length); err == nil && l.networks[network] {
			narrowest = network
			break
		}
	}
	if _, seen := l.addresses[narrowest]; !seen {
		l.addresses[narrowest] = address
	}
	return l.addresses[narrowest]
}

func (l *likeness) time(at time.Time) time.Time {
	var key []byte
	for _, c := range l.zones {
		local := at.In(c.zone)
		hour, minute, _ := local.Clock()
		passed, _ := slices.BinarySearch(c.edges, hour*60+minute+1)
		key = binary.AppendVarint(key, int64(passed*7+int(local.Weekday())))
	}
	if _, seen := l.times[string(key)]; !seen {
		l.times[string(key)] = at
	}
	return l.times[string(key)]
}
