package compiler

import (
	"slices"
	"strings"
)

// ReachIndex finds the few rules that may cover another, so that many rules need not be compared in pairs.
//
// Each rule is filed by one of its conditions, under keys of which any rule that it covers must have one.
type ReachIndex struct{ ranks map[reachKey][]int }

// reachKey is a kind of condition and a value, or the start of one. The zero key is for rules that have no other.
type reachKey struct{ kind, name, value string }

// NewReachIndex indexes reaches by their place in the list.
func NewReachIndex(reaches []*Reach) *ReachIndex {
	x := &ReachIndex{map[reachKey][]int{}}
	for rank, reach := range reaches {
		// The least crowded keys spread rules that share an agent or a method.
		for _, key := range x.leastCrowded(reach.filingKeys()) {
			x.ranks[key] = append(x.ranks[key], rank)
		}
	}
	return x
}

func (x *ReachIndex) leastCrowded(choices [][]reachKey) []reachKey {
	crowd := func(keys []reachKey) (most int) {
		for _, key := range keys {
			most = max(most, len(x.ranks[key]))
		}
		return most
	}
	return slices.MinFunc(choices, func(a, b []reachKey) int { return crowd(a) - crowd(b) })
}

// Candidates returns, in order, the places before end of all the reaches that may cover r, which is not empty.
func (x *ReachIndex) Candidates(r *Reach, end int) []int {
	var found []int
	add := func(key reachKey) {
		before, _ := slices.BinarySearch(x.ranks[key], end)
		found = append(found, x.ranks[key][:before]...)
	}
	addStarts := func(kind, name, text string) {
		for length := range len(text) + 1 {
			add(reachKey{kind, name, text[:length]})
		}
	}
	add(reachKey{})
	for _, condition := range r.others {
		if header, ok := condition.(Header); ok {
			addStarts("header", header.Name, literalStart(header.Patterns[0]))
		} else if keys := listKeys(condition); len(keys) > 0 { // a wider list has every one of these
			add(slices.MinFunc(keys, func(a, b reachKey) int { return len(x.ranks[a]) - len(x.ranks[b]) }))
		}
	}
	if len(r.excluded) > 0 && len(r.addresses) > 0 {
		addStarts("network", "", r.addresses[0])
	}
	for zone := range r.minutes {
		add(reachKey{"time", zone, ""})
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// filingKeys returns the ways in which the rule can be filed.
func (r *Reach) filingKeys() (choices [][]reachKey) {
	for _, condition := range r.others {
		keys := listKeys(condition)
		if header, ok := condition.(Header); ok {
			for _, pattern := range header.Patterns {
				keys = append(keys, reachKey{"header", header.Name, literalStart(pattern)})
			}
		}
		if len(keys) > 0 {
			choices = append(choices, keys)
		}
	}
	if len(r.excluded) > 0 {
		choices = append(choices, keysOf("network", "", r.addresses))
	}
	if len(choices) > 0 {
		return choices
	}
	for zone := range r.minutes {
		return [][]reachKey{{{"time", zone, ""}}}
	}
	return [][]reachKey{{{}}}
}

// listKeys has a key for each value of a condition that grows wider with its list.
func listKeys(condition Condition) []reachKey {
	switch c := condition.(type) {
	case Agent:
		return keysOf("agent", "", c.Names)
	case Method:
		return keysOf("method", "", c.Names)
	case HeaderMissing:
		return keysOf("header_missing", "", c.Names)
	case Claim:
		return keysOf("claim", c.Path, c.Values)
	case Team:
		if !c.Negated {
			return keysOf("team", "", c.Names)
		}
	case Via:
		if !c.Negated {
			return keysOf("via", "", c.Names)
		}
	case User:
		if !c.Negated {
			return keysOf("user", "", c.Names)
		}
	}
	return nil
}

func keysOf(kind, name string, values []string) []reachKey {
	keys := make([]reachKey, len(values))
	for i, value := range values {
		keys[i] = reachKey{kind, name, value}
	}
	return keys
}

// literalStart is a pattern up to its first wildcard, and of a bounded length.
func literalStart(pattern string) string {
	return pattern[:min(strings.IndexAny(pattern+"*", "*?"), maxAffixLength)]
}
