package suggest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/sentinel/sentinel/server/config"
)

// rule allows a team, some users or, with neither, anyone.
type rule struct {
	name            string
	team            string
	users           []string
	via             string
	notVia          []string
	agents, methods []string
	// calls are those that it was made for.
	calls []call
}

// planner chooses the rules.
type planner struct {
	*Traffic
	members map[string]map[string]bool // the subjects seen in each team
	callsTo map[string][]string        // the agents that call each agent, or may
	barred  map[teamCall]bool
}

// teamCall is a call as a team's rule would see it.
type teamCall struct {
	team string
	route
	method string
}

func (t *Traffic) plan(kinds []call, agents []config.Agent) []*rule {
	p := planner{t, map[string]map[string]bool{}, map[string][]string{}, map[teamCall]bool{}}
	p.survey(agents)
	var rules []*rule
	for rest := kinds; len(rest) > 0; {
		n := slices.IndexFunc(rest, func(c call) bool { return c.route != rest[0].route })
		if n < 0 {
			n = len(rest)
		}
		rules, rest = append(rules, p.rulesFor(rest[:n:n])...), rest[n:]
	}
	return merged(rules)
}

func (p *planner) survey(agents []config.Agent) {
	for c := range p.callers {
		for _, team := range c.teamList() {
			if p.members[team] == nil {
				p.members[team] = map[string]bool{}
			}
			p.members[team][c.subject] = true
		}
	}
	for i := range agents {
		for _, target := range agents[i].MayCall {
			p.callsTo[target] = append(p.callsTo[target], agents[i].Name)
		}
	}
	for c := range p.allowed {
		if c.via != "" && !slices.Contains(p.callsTo[c.agent], c.via) {
			p.callsTo[c.agent] = append(p.callsTo[c.agent], c.via)
		}
	}
	for c := range p.refused {
		for _, team := range c.teamList() {
			if p.allowed[c] == nil {
				p.barred[teamCall{team, c.route, c.method}] = true
			}
		}
	}
}

// rulesFor admits the calls of one route: by one rule for those who are not verified, then by team, then by name.
func (p *planner) rulesFor(calls []call) (rules []*rule) {
	open := p.newRule(calls[0].route)
	for _, c := range calls {
		if c.subject == "" {
			open.admit(c)
		}
	}
	teams := p.rankTeams(calls)
	byTeam, byUser := map[string]*rule{}, map[string]*rule{}
	for _, c := range calls {
		if c.subject == "" {
			continue
		}
		switch team, user := p.teamFor(c, teams), nameOf(c.caller); {
		case slices.Contains(open.methods, c.method):
			open.admit(c)
		case team != "":
			byTeam[team] = cmp.Or(byTeam[team], p.newRule(c.route))
			byTeam[team].team = team
			byTeam[team].admit(c)
		case user != "":
			byUser[user] = cmp.Or(byUser[user], p.newRule(c.route))
			byUser[user].users = []string{user}
			byUser[user].admit(c)
		}
	}
	if len(open.calls) > 0 {
		rules = append(rules, open)
	}
	users := mergedBy(inOrder(byUser), func(r *rule) string { return fmt.Sprintf("%q", r.methods) })
	return slices.Concat(rules, inOrder(byTeam), users)
}

func (p *planner) newRule(to route) *rule {
	r := &rule{via: to.via, agents: []string{to.agent}}
	if to.via == "" {
		r.notVia = sortedSet(p.callsTo[to.agent])
	}
	return r
}

func (r *rule) admit(c call) {
	if r.calls = append(r.calls, c); !slices.Contains(r.methods, c.method) {
		r.methods = sortedSet(append(r.methods, c.method))
	}
}

// rankTeams numbers the teams of which at least half the members in the logs made these calls. The first lets in
// the fewest who did not, and among equals is the largest, which makes for the fewest rules.
func (p *planner) rankTeams(calls []call) map[string]int {
	active := map[string]map[string]bool{}
	for _, c := range calls {
		for _, team := range c.teamList() {
			if active[team] == nil {
				active[team] = map[string]bool{}
			}
			active[team][c.subject] = true
		}
	}
	idle := func(team string) int { return len(p.members[team]) - len(active[team]) }
	teams := slices.DeleteFunc(slices.Collect(maps.Keys(active)), func(team string) bool { return idle(team) > len(active[team]) || !isPlainName(team) })
	slices.SortFunc(teams, func(a, b string) int {
		return cmp.Or(cmp.Compare(idle(a), idle(b)), cmp.Compare(len(active[b]), len(active[a])), cmp.Compare(a, b))
	})
	ranks := map[string]int{}
	for rank, team := range teams {
		ranks[team] = rank
	}
	return ranks
}

// teamFor passes over a team whose rule would admit a call that policy has refused. It returns "" if none is left.
func (p *planner) teamFor(c call, ranks map[string]int) (best string) {
	for _, team := range c.teamList() {
		if rank, fit := ranks[team]; fit && !p.barred[teamCall{team, c.route, c.method}] && (best == "" || rank < ranks[best]) {
			best = team
		}
	}
	return best
}

// nameOf prefers an email, which people can read. It returns "" for a caller that no rule can name.
func nameOf(c caller) string {
	switch {
	case c.email != "" && isPlainName(c.email):
		return c.email
	case readsBack(c.subject):
		return c.subject
	default:
		return ""
	}
}

func inOrder(rules map[string]*rule) (ordered []*rule) {
	for _, key := range slices.Sorted(maps.Keys(rules)) {
		ordered = append(ordered, rules[key])
	}
	return ordered
}

// merged joins the rules that differ only in their agent, and puts those for anyone first, then teams, then users.
func merged(rules []*rule) []*rule {
	rules = mergedBy(rules, func(r *rule) string {
		return fmt.Sprintf("%q %q %q %q %q", r.team, r.users, r.via, r.notVia, r.methods)
	})
	slices.SortStableFunc(rules, func(a, b *rule) int {
		return cmp.Or(cmp.Compare(min(len(a.users), 1), min(len(b.users), 1)), cmp.Compare(a.team, b.team))
	})
	return rules
}

// mergedBy joins the users, the agents and the calls of the rules that have the same key.
func mergedBy(rules []*rule, key func(*rule) string) (joined []*rule) {
	first := map[string]*rule{}
	for _, r := range rules {
		if into := first[key(r)]; into != nil {
			into.users, into.agents, into.calls = append(into.users, r.users...), append(into.agents, r.agents...), append(into.calls, r.calls...)
		} else {
			first[key(r)], joined = r, append(joined, r)
		}
	}
	for _, r := range joined {
		r.users, r.agents = sortedSet(r.users), sortedSet(r.agents)
	}
	return joined
}
