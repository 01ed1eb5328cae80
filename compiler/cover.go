package compiler

import (
	"math/big"
	"regexp"
	"slices"
	"strings"
)

// Cover is how far one rule is known to match every call that another does.
type Cover int

// The degrees, weakest first. NotCovered also stands for "cannot tell".
const (
	NotCovered Cover = iota
	// CoveredForPlainCalls leaves out the calls on which allow and deny rules differ:
	// those with a name that nobody vouched for, or with a repeated header.
	CoveredForPlainCalls
	Covered
)

// Reach is the set of calls that a rule matches, in a form that can be compared.
type Reach struct {
	effect    Effect
	others    []Condition         // all but networks and times; methods are spelled as they are judged
	addresses []string            // prefixes of AddressBits
	excluded  []string            // the rest of them
	minutes   map[string]*big.Int // of the week, by zone; only zones that leave some out
}

// ReachOf works out what a rule matches.
func ReachOf(rule Rule, options Options) *Reach {
	r := &Reach{effect: rule.Effect.reading(), minutes: map[string]*big.Int{}}
	for _, condition := range rule.withImplied() {
		switch c := condition.(type) {
		case Network:
			if c.Negated {
				r.excluded = append(r.excluded, c.inside()...)
			} else {
				r.excluded = append(r.excluded, outside(c.inside())...)
			}
		case Window:
			r.narrow(c.Zone, func(minute int) bool { return c.holdsAt(minute % minutesPerDay) }, c.Start, c.End)
		case Days:
			r.narrow(c.Zone, c.holdsAt)
		case Method:
			r.others = append(r.others, Method{Names: c.judgedAs(options)})
		default:
			r.others = append(r.others, c)
		}
	}
	r.addresses = outside(r.excluded)
	return r
}

// narrow keeps the minutes of a zone's week at which holds does. That changes only at midnight, and at the day's edges.
func (r *Reach) narrow(zone string, holds func(minute int) bool, edges ...int) {
	edges = append(edges, 0, minutesPerDay)
	slices.Sort(edges)
	kept, bit, always := new(big.Int), new(big.Int), true
	for day := 0; day < 7*minutesPerDay; day += minutesPerDay {
		for i, end := range edges[1:] {
			switch start := edges[i]; {
			case start == end:
			case holds(day + start):
				kept.Add(kept, bit.SetBit(bit.SetInt64(0), day+end, 1))
				kept.Sub(kept, bit.SetBit(bit.SetInt64(0), day+start, 1))
			default:
				always = false
			}
		}
	}
	if before := r.minutes[zone]; before != nil {
		before.And(before, kept)
	} else if !always {
		r.minutes[zone] = kept
	}
}

// Empty reports whether the rule's conditions contradict each other.
func (r *Reach) Empty() bool {
	for _, minutes := range r.minutes {
		if minutes.Sign() == 0 {
			return true
		}
	}
	for _, condition := range r.others {
		if slices.ContainsFunc(r.others, func(other Condition) bool { return r.rulesOut(other, condition) }) {
			return true
		}
	}
	return len(r.addresses) == 0
}

// rulesOut reports whether no call meets both conditions.
func (r *Reach) rulesOut(negative, positive Condition) bool {
	switch n := negative.(type) {
	case Team:
		p, same := positive.(Team)
		return same && n.Negated && !p.Negated && subset(p.Names, n.Names)
	case Via:
		p, same := positive.(Via)
		return same && n.Negated && !p.Negated && subset(p.Names, n.Names)
	case User: // in a deny rule, the two together catch an unverified claim to the name
		p, same := positive.(User)
		return same && r.effect == Allow && n.Negated && !p.Negated && subset(p.Names, n.Names)
	case HeaderMissing:
		p, same := positive.(Header)
		return same && subset(n.Names, []string{p.Name})
	case Method: // only a send has parts
		return needsParts(positive) && !slices.ContainsFunc(n.Names, carriesMessage)
	case Part:
		p, same := positive.(Field)
		return same && r.effect == Allow && !p.Metadata && !slices.Contains(n.Kinds, "data")
	}
	return false
}

func needsParts(condition Condition) bool {
	field, isField := condition.(Field)
	_, isPart := condition.(Part)
	return isPart || isField && !field.Metadata
}

// carriesMessage includes the creation of a push config, as which a send that has one is judged too.
func carriesMessage(method string) bool {
	return method == "message/send" || method == "message/stream" || method == "tasks/pushNotificationConfig/set"
}

// Covers says how far r matches every call that other does. It never overstates.
func (r *Reach) Covers(other *Reach) Cover {
	cover := Covered
	for _, wide := range r.others {
		best := NotCovered
		for _, narrow := range other.others {
			best = max(best, implies(narrow, other.effect, wide, r.effect))
		}
		if cover = min(cover, best); cover == NotCovered {
			return NotCovered
		}
	}
	if len(r.minutes) > len(other.minutes) || len(r.excluded) > 0 && len(other.excluded) == 0 {
		return NotCovered
	}
	for zone, wide := range r.minutes {
		if narrow := other.minutes[zone]; narrow == nil || !bitsWithin(narrow.Bits(), wide.Bits()) {
			return NotCovered
		}
	}
	// Both lists are the fewest prefixes, so a range that is inside the other is inside one of its prefixes.
	for _, narrow := range other.addresses {
		if !slices.ContainsFunc(r.addresses, func(wide string) bool { return strings.HasPrefix(narrow, wide) }) {
			return NotCovered
		}
	}
	return cover
}

func bitsWithin(narrow, wide []big.Word) bool {
	if len(narrow) > len(wide) {
		return false
	}
	for i, word := range narrow {
		if word&^wide[i] != 0 {
			return false
		}
	}
	return true
}

// implies says how far wide holds whenever narrow does, each in a rule of its effect.
func implies(narrow Condition, narrowEffect Effect, wide Condition, wideEffect Effect) Cover {
	// A deny rule counts unproven names against the caller, and needs only one line of a header.
	forCallers := Covered
	if narrowEffect == Deny && wideEffect == Allow {
		forCallers = CoveredForPlainCalls
	}
	switch w := wide.(type) {
	case Part: // what holds for some part need not hold for all
		n, same := narrow.(Part)
		return when(same && subset(n.Kinds, w.Kinds) && forCallers == Covered, Covered)
	case Field:
		n, same := narrow.(Field)
		return when(same && n.within(w) && forCallers == Covered, Covered)
	case Agent:
		n, same := narrow.(Agent)
		return when(same && subset(n.Names, w.Names), Covered)
	case Method:
		n, same := narrow.(Method)
		return when(same && subset(n.Names, w.Names), Covered)
	case HeaderMissing:
		n, same := narrow.(HeaderMissing)
		return when(same && subset(n.Names, w.Names), Covered)
	case Claim:
		n, same := narrow.(Claim)
		return when(same && n.Path == w.Path && subset(n.Values, w.Values), Covered)
	case Team:
		n, same := narrow.(Team)
		return when(same && n.Negated == w.Negated && narrower(n.Names, w.Names, w.Negated), Covered)
	case Via:
		n, same := narrow.(Via)
		return when(same && n.Negated == w.Negated && narrower(n.Names, w.Names, w.Negated), Covered)
	case User:
		n, same := narrow.(User)
		return when(same && n.Negated == w.Negated && narrower(n.Names, w.Names, w.Negated), forCallers)
	case Header:
		n, same := narrow.(Header)
		return when(same && n.Name == w.Name && patternsWithin(n.Patterns, w.Patterns), forCallers)
	}
	return NotCovered
}

func when(holds bool, cover Cover) Cover {
	if holds {
		return cover
	}
	return NotCovered
}

func subset(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(value string) bool { return !slices.Contains(whole, value) })
}

// narrower compares two lists of what is asked for, or with negated of what is ruled out.
func narrower(narrow, wide []string, negated bool) bool {
	if negated {
		return subset(wide, narrow)
	}
	return subset(narrow, wide)
}

// patternsWithin matches each narrow pattern, as text, against the wide ones. Only a * can take a *.
func patternsWithin(narrow, wide []string) bool {
	return !slices.ContainsFunc(narrow, func(text string) bool {
		return !slices.ContainsFunc(wide, func(pattern string) bool {
			first := strings.IndexAny(pattern, "*?")
			if first < 0 || !strings.HasPrefix(text, pattern[:first]) || !strings.HasSuffix(text, pattern[strings.LastIndexAny(pattern, "*?")+1:]) {
				return text == pattern // which spares most pairs a regular expression
			}
			matched, _ := regexp.MatchString(wildcardExpression([]string{pattern}, `[^*]`), text)
			return matched
		})
	})
}
