package policy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
)

// plainRule is a rule as docs/reference/policy.md describes it. Neither it nor its
// methods share anything with the compiler, so that each can check the other.
type plainRule struct {
	name                                         string
	priority                                     int
	allow                                        bool
	user, userNot, team, teamNot, agent, methods []string
	cidr, notCIDR, headerMissing, days           []string
	header, claim                                map[string][]string
	within, outside                              *[2]int
	zone                                         string
}

func plainDecision(rules []plainRule, defaultAllow bool, in *Input) (allow bool, rule string) {
	rules = slices.Clone(rules)
	slices.SortStableFunc(rules, func(a, b plainRule) int { return cmp.Compare(a.priority, b.priority) })
	first := func(method string) (bool, string) {
		for _, r := range rules {
			if r.matches(in, method) {
				return r.allow, r.name
			}
		}
		return defaultAllow, ""
	}
	if allow, rule = first(in.Request.Method); allow && in.Request.CreatesPush {
		if allowPush, pushRule := first(string(a2a.CreatePush)); !allowPush {
			return false, pushRule
		}
	}
	return allow, rule
}

func (r plainRule) matches(in *Input, method string) bool {
	zone, _ := time.LoadLocation(r.zone)
	local := in.Request.Time.In(zone)
	anyOf := func(list []string, test func(string) bool) bool {
		return len(list) == 0 || slices.ContainsFunc(list, test)
	}
	noneOf := func(list []string, test func(string) bool) bool { return !slices.ContainsFunc(list, test) }
	inTeam := func(team string) bool { return slices.Contains(in.Caller.Teams, team) }
	inNetwork := func(cidr string) bool {
		return netip.MustParsePrefix(cidr).Contains(in.Request.SourceIP.Unmap().WithZone(""))
	}
	inWindow := func(w *[2]int) bool {
		minute := local.Hour()*60 + local.Minute()
		if w[0] < w[1] {
			return w[0] <= minute && minute < w[1]
		}
		return w[0] <= minute || minute < w[1]
	}
	for name, patterns := range r.header {
		lines := in.Request.Header.Values(name)
		others := slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
			return anyOf(patterns, func(pattern string) bool { return globMatches([]rune(pattern), []rune(line)) })
		})
		if len(others) == len(lines) || r.allow && len(others) > 0 {
			return false
		}
	}
	for path, values := range r.claim {
		if noneOf(claimTexts(in.Caller.Claims, path), func(text string) bool { return slices.Contains(values, text) }) {
			return false
		}
	}
	return anyOf(r.user, isNamed(in.Caller, !r.allow)) && noneOf(r.userNot, isNamed(in.Caller, r.allow)) &&
		anyOf(r.team, inTeam) && noneOf(r.teamNot, inTeam) &&
		anyOf(r.cidr, inNetwork) && noneOf(r.notCIDR, inNetwork) &&
		anyOf(r.agent, func(name string) bool { return name == in.Agent.Name }) &&
		anyOf(r.methods, func(name string) bool {
			operation, known := a2a.LookupOperation(name)
			return known && string(operation) == method || !known && name == method
		}) &&
		anyOf(r.headerMissing, func(name string) bool { return len(in.Request.Header.Values(name)) == 0 }) &&
		anyOf(r.days, func(day string) bool { return day == local.Weekday().String() }) &&
		(r.within == nil || inWindow(r.within)) && (r.outside == nil || !inWindow(r.outside))
}

func isNamed(c *auth.Caller, againstBearer bool) func(string) bool {
	fold := func(text string) string {
		return strings.Map(func(r rune) rune {
			if 'A' <= r && r <= 'Z' {
				return r - 'A' + 'a'
			}
			return r
		}, text)
	}
	return func(name string) bool {
		isEmail := c.Email != "" && fold(name) == fold(c.Email)
		return name == c.Subject ||
			isEmail && (c.EmailVerified || againstBearer) ||
			c.Email != "" && !c.EmailVerified && fold(name) == fold("unverified:"+c.Email) ||
			againstBearer && !c.Verified && "unverified:"+name == c.Subject
	}
}

func globMatches(pattern, text []rune) bool {
	switch {
	case len(pattern) == 0:
		return len(text) == 0
	case pattern[0] == '*':
		return globMatches(pattern[1:], text) || len(text) > 0 && globMatches(pattern, text[1:])
	default:
		return len(text) > 0 && (pattern[0] == '?' || pattern[0] == text[0]) && globMatches(pattern[1:], text[1:])
	}
}

func claimTexts(claims map[string]any, path string) []string {
	var texts []string
	for key, claim := range claims {
		if rest, below := strings.CutPrefix(path, key+"."); below {
			nested, _ := claim.(map[string]any)
			texts = append(texts, claimTexts(nested, rest)...)
		} else if list, isList := claim.([]any); key == path && isList {
			for _, element := range list {
				texts = append(texts, fmt.Sprint(element))
			}
		} else if key == path {
			texts = append(texts, fmt.Sprint(claim))
		}
	}
	return texts
}

// hidesDeniedClaim reports whether a deny rule's claim is an object that holds one of the rule's values.
func hidesDeniedClaim(rules []plainRule, in *Input) bool {
	for _, r := range rules {
		for path, values := range r.claim {
			object, _ := in.Caller.Claims[path].(map[string]any)
			for key := range object {
				if !r.allow && slices.ContainsFunc(append(claimTexts(object, key), key), func(text string) bool { return slices.Contains(values, text) }) {
					return true
				}
			}
		}
	}
	return false
}
