package access

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/policy"
)

const (
	// maxTeamsTried bounds the teams in which a caller is tried, and the users as whom a team's member is.
	maxTeamsTried = 50
	// maxPaired bounds the traits of which every two are tried together.
	maxPaired = 20
	// maxTraits bounds the traits that are added one after another.
	maxTraits = 4

	adminPermission      = "agents.admin"
	permission      Kind = "permission"
)

// trait is something that a credential may hold beside what its row names: a team, a role, a user's name or a permission.
type trait struct {
	kind Kind
	name string // "" for the teams that were too many to try
}

func (p principal) with(traits []trait) principal {
	caller := *p.caller
	for _, t := range traits {
		switch t.kind {
		case Team:
			caller.Teams = append(slices.Clone(caller.Teams), t.name)
		case Role:
			caller.Roles = append(slices.Clone(caller.Roles), t.name)
		case User:
			named := callerNamed(t.name)
			caller.Subject, caller.Email, caller.EmailVerified = named.Subject, named.Email, named.EmailVerified
		default:
			caller.Permissions = append(slices.Clone(caller.Permissions), t.name)
		}
	}
	p.caller = &caller
	return p
}

// variant is the verdict on a caller with some more traits.
type variant struct {
	traits []trait
	Verdict
}

// search looks for the traits that change the answer for one caller and method.
type search struct {
	*judge
	p      principal
	method string
	found  []variant
}

// explore adds each trait in turn, and goes on from one that gets a refused call further.
func (s *search) explore(ctx context.Context, from variant) error {
	before := len(s.found)
	var refused []trait
	for _, t := range s.candidates(from) {
		next, err := s.try(ctx, from, t)
		if err == nil && next.Answer == No && from.Answer == No {
			refused = append(refused, t)
			if s.stage(&next.Verdict) > s.stage(&from.Verdict) && len(next.traits) < maxTraits {
				err = s.explore(ctx, next)
			}
		}
		if err != nil {
			return err
		}
	}
	if from.DecidedBy == policy.ByRBAC {
		return nil
	}
	if len(s.teams) > maxTeamsTried && s.p.Kind != Team && !s.beforeEveryTeam(&from.Verdict) {
		s.found = append(s.found, variant{append(slices.Clone(from.traits), trait{kind: Team}), Verdict{Answer: Depends}})
	}
	if len(s.found) > before || len(refused) > maxPaired {
		return nil
	}
	return s.tryPairs(ctx, from, refused)
}

func (s *search) tryPairs(ctx context.Context, from variant, traits []trait) error {
	for i, first := range traits {
		for _, second := range traits[i+1:] {
			if first.kind == User && second.kind == User {
				continue
			}
			if _, err := s.try(ctx, from, first, second); err != nil {
				return err
			}
		}
	}
	return nil
}

// candidates lists the traits that could change a verdict.
func (s *search) candidates(from variant) (traits []trait) {
	teams, users, roles := s.teams, s.users, distinctNames(s.names.inRego[rolesField])
	if len(teams) > maxTeamsTried {
		teams = []string{s.Agent.TeamID}
	}
	if from.DecidedBy == policy.ByRBAC { // for the agent's visibility
		teams, users, roles = []string{s.Agent.TeamID}, []string{s.Agent.OwnerEmail}, nil
		if s.takesTokens() && s.p.Kind != Role {
			traits = append(traits, trait{permission, adminPermission})
		}
	}
	if s.p.Kind == Team && (from.Answer != No || !s.namesOneOf(s.p.caller.Teams)) {
		teams, users = nil, nil
	}
	named := s.p.Kind == User || slices.ContainsFunc(from.traits, func(t trait) bool { return t.kind == User })
	if named || from.Answer == Yes || s.p.Kind == Team && len(users) > maxTeamsTried {
		users = nil
	}
	add := func(kind Kind, names []string) {
		for _, name := range names {
			if t := (trait{kind, name}); name != "" && !slices.Contains(from.traits, t) {
				traits = append(traits, t)
			}
		}
	}
	add(Role, roles)
	add(Team, teams)
	add(User, users)
	return traits
}

func (j *judge) namesOneOf(teams []string) bool {
	return slices.ContainsFunc(teams, func(team string) bool { return slices.Contains(j.teams, team) })
}

// try judges the caller with more traits, and keeps the verdict if the row should show it.
func (s *search) try(ctx context.Context, from variant, more ...trait) (next variant, err error) {
	var missing string
	next.traits = slices.Concat(from.traits, more)
	next.Verdict, missing, err = s.judge.judge(ctx, s.p.with(next.traits), s.method)
	if err == nil && missing != "" && from.Answer == No { // a role has taken the default permissions away, and another may give them
		next.traits = append(next.traits, trait{permission, missing})
		next.Verdict, _, err = s.judge.judge(ctx, s.p.with(next.traits), s.method)
	}
	// A user who is refused has a row that says so.
	if err != nil || next.sameAnswer(&from.Verdict) || next.Answer == No && more[0].kind == User {
		return next, err
	}
	// Another team, or a user who gets in without this team, has its own row too.
	if s.p.Kind == Team && slices.ContainsFunc(next.traits, func(t trait) bool { return t.kind == Team || t.kind == User }) {
		outsider := s.p.with(nil)
		outsider.caller.Teams = nil
		if alone, _, err := s.judge.judge(ctx, outsider.with(next.traits), s.method); err != nil || alone.Answer != No {
			return next, err
		}
	}
	s.found = append(s.found, next)
	return next, ctx.Err()
}

func (v *Verdict) sameAnswer(other *Verdict) bool {
	return v.Answer == other.Answer && v.Otherwise == other.Otherwise && v.Unlisted == other.Unlisted && reflect.DeepEqual(v.Exceptions, other.Exceptions)
}

// stage ranks a refused call: the later the check that refused it, the higher.
func (j *judge) stage(v *Verdict) int {
	switch v.DecidedBy {
	case policy.ByDefault:
		return math.MaxInt
	case policy.ByRule:
		return j.rules[v.Rule].rank
	case policy.ByRego:
		return -1
	default:
		return -2
	}
}

// beforeEveryTeam reports whether a deny rule has decided before any rule on a team is tried.
func (j *judge) beforeEveryTeam(v *Verdict) bool {
	return v.Answer == No && v.DecidedBy == policy.ByRule && j.rules[v.Rule].rank < j.firstOnTeam
}

// onlyAdmins reports whether all that was found needs the permission that includes the others.
func (s *search) onlyAdmins() bool {
	return !slices.ContainsFunc(s.found, func(v variant) bool { return !slices.Contains(v.traits, trait{permission, adminPermission}) })
}

// addTo puts what was found before a verdict's own cases. Variants that differ only in their last name share a line.
func (s *search) addTo(v *Verdict) {
	var groups [][]variant
	for _, found := range s.found {
		if i := slices.IndexFunc(groups, func(group []variant) bool { return group[0].sharesLine(&found) }); i >= 0 {
			groups[i] = append(groups[i], found)
		} else {
			groups = append(groups, []variant{found})
		}
	}
	for _, group := range slices.Backward(groups) {
		first := group[0]
		exception := Exception{Answer: first.Answer, DependsOn: first.DependsOn, Rule: first.Rule}
		var last, phrases, facts []string
		for _, found := range group {
			last = append(last, found.traits[len(found.traits)-1].name)
			if found.Rule != first.Rule || found.Answer == Depends {
				exception.Rule = ""
			}
		}
		for i, t := range first.traits {
			names, fact := []string{t.name}, t.kind
			if i == len(first.traits)-1 {
				names = last
			}
			if fact == permission {
				fact = Role
			}
			phrases, facts = append(phrases, s.phrase(t.kind, names)), append(facts, string(fact))
		}
		exception.When = strings.Join(phrases, " and ")
		v.dependFirstOn(exception, facts...)
	}
}

func (v *variant) sharesLine(other *variant) bool {
	last := len(v.traits) - 1
	return v.Answer == other.Answer && slices.Equal(v.DependsOn, other.DependsOn) && len(other.traits) == len(v.traits) &&
		slices.Equal(v.traits[:last], other.traits[:last]) && v.traits[last].kind == other.traits[last].kind && v.traits[last].kind != permission
}

func (j *judge) phrase(kind Kind, names []string) string {
	switch {
	case kind == Team && names[0] == "":
		return fmt.Sprintf("in a team (the rules name more than %d)", maxTeamsTried)
	case kind == Team:
		return "in the team " + anyOf(names)
	case kind == User:
		return "as the user " + anyOf(names)
	case kind == Role:
		return "with the role " + anyOf(names)
	case names[0] == adminPermission && len(j.adminRoles) > 0:
		return fmt.Sprintf("with the permission %s (role %s)", adminPermission, anyOf(j.adminRoles))
	default:
		return "with the permission " + names[0]
	}
}
