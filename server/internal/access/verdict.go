package access

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/policy"
)

const (
	// maxTeamsTried bounds the teams in which a caller of unknown teams is tried.
	maxTeamsTried = 50
	maxExceptions = 20
)

func (j *judge) row(ctx context.Context, p principal) (Row, error) {
	row := Row{Who: p.Who, Via: p.via, Access: No}
	methods := slices.Clone(j.Agent.ExtraMethods)
	for i, operation := range a2a.Operations() {
		methods = slices.Insert(methods, i, string(operation))
	}
	for _, method := range methods {
		verdict, err := j.verdict(ctx, p, method)
		if err != nil {
			return row, err
		}
		row.add(method, verdict)
	}
	return row, ctx.Err()
}

// verdict is for a caller with what is known of it, and then with what else its credential may hold.
func (j *judge) verdict(ctx context.Context, p principal, method string) (Verdict, error) {
	if p.refused != "" && (p.Kind != Anonymous || method != string(a2a.FetchCard)) {
		return Verdict{Answer: No, DecidedBy: "authentication", Detail: p.refused}, nil
	}
	v, missing, err := j.judge(ctx, p, method)
	if err != nil || !slices.Contains(p.open, teamsField) || p.Kind == Verified {
		return v, err
	}
	stillMissing := missing
	if missing != "" && p.Kind != Role { // roles and teams come apart, so the teams count for one who has the permission
		permitted := *p.caller
		permitted.Permissions, p.caller = []string{missing}, &permitted
		if v, stillMissing, err = j.judge(ctx, p, method); err != nil {
			return v, err
		}
	}
	if err = j.tryRoles(ctx, &v, p, method); err == nil {
		err = j.tryTeams(ctx, &v, p, method, stillMissing)
	}
	if missing != "" && p.Kind != Role && v.Answer != No {
		v.dependOn(Exception{Answer: No, When: "without the permission " + missing}, "role")
	}
	return v, err
}

// tryRoles looks for a role that lifts an objection of the operators' Rego.
func (j *judge) tryRoles(ctx context.Context, v *Verdict, p principal, method string) error {
	if v.DecidedBy != policy.ByRego || p.Kind == Role {
		return nil
	}
	for _, role := range sortedSet(j.names.inRego[rolesField]) {
		caller := *p.caller
		caller.Roles, p.caller = []string{role}, &caller
		other, _, err := j.judge(ctx, p, method)
		if err != nil {
			return err
		}
		if other.Answer != No {
			v.dependOn(Exception{Answer: other.Answer, When: fmt.Sprintf("with the role %q", role), Rule: other.Rule}, "role")
		}
	}
	return nil
}

// tryTeams looks for a team that changes the answer. For a team's own row, only one counts that lets in neither alone.
func (j *judge) tryTeams(ctx context.Context, v *Verdict, p principal, method, missing string) error {
	alone, own := v.Answer, *p.caller
	in := func(teams ...string) (Verdict, error) {
		caller := own
		caller.Teams, p.caller = teams, &caller
		other, _, err := j.judge(ctx, p, method)
		return other, err
	}
	if p.Kind == Team && alone != No {
		return nil
	}
	// No team lifts a block, or gives a permission.
	if alone == No && (v.DecidedBy == policy.ByBlock || missing != "") {
		return nil
	}
	if len(j.teams) > maxTeamsTried && p.Kind != Team {
		if j.beforeEveryTeam(v) {
			return nil
		}
		v.dependOn(Exception{Answer: Depends, When: "in one of more teams than were tried"}, "team")
		return nil
	}
	teams := j.teams
	if len(teams) > maxTeamsTried {
		teams = []string{j.Agent.TeamID}
	}
	changed := map[Answer][]string{}
	for _, team := range teams {
		other, err := in(append(slices.Clone(own.Teams), team)...)
		if err == nil && other.Answer != alone && p.Kind == Team {
			var single Verdict
			if single, err = in(team); single.Answer != No {
				other.Answer = alone
			}
		}
		if err != nil {
			return err
		}
		if other.Answer != alone {
			changed[other.Answer] = append(changed[other.Answer], team)
		}
	}
	for _, answer := range answers() {
		if len(changed[answer]) > 0 {
			v.dependOn(Exception{Answer: answer, When: "in the team " + anyOf(changed[answer])}, "team")
		}
	}
	return nil
}

// beforeEveryTeam reports whether a deny rule has decided before any rule on a team is tried.
func (j *judge) beforeEveryTeam(v *Verdict) bool {
	return v.Answer == No && v.DecidedBy == policy.ByRule && j.rules[v.Rule].rank < j.firstOnTeam
}

// judge also returns the permission for want of which RBAC has refused, or "".
func (j *judge) judge(ctx context.Context, p principal, method string) (v Verdict, missing string, _ error) {
	in := j.input(p, method)
	ruled, err := j.decide(ctx, in)
	if err != nil {
		return v, "", err
	}
	v = Verdict{Answer: No, DecidedBy: ruled.DecidedBy, Rule: ruled.Rule}
	if rule := j.rules[ruled.Rule]; rule != nil {
		v.Position = rule.Position
	}
	if ruled.DecidedBy != policy.ByRule && ruled.DecidedBy != policy.ByDefault {
		v.Detail = ruled.Detail
		return v, ruled.MissingPermission, nil
	}
	objected, err := j.object(ctx, p, in)
	if err != nil || objected.answer == policy.Yes {
		return Verdict{Answer: No, DecidedBy: policy.ByRego, Rule: compiler.CustomRule}, "", err
	}
	if ruled.Allow {
		v.Answer = Yes
	}
	for _, gate := range ruled.Gates {
		v.Answer, v.Approvals = Approval, append(v.Approvals, gate.Rule)
	}
	possible, err := j.possible(ctx, p, in)
	if err != nil {
		return v, "", err
	}
	j.addEarlierRules(&v, ruled.Allow, possible)
	if v.Answer != No {
		v.addLaterSteps(possible, objected)
	}
	if j.Incomplete {
		v.dependOn(Exception{Answer: Depends, When: "under a bundle that was left out"}, "bundle")
	}
	return v, "", nil
}

// canMatch is false for a rule on something that such a call never has.
func canMatch(rule *rankedRule, p principal, operation a2a.Operation) bool {
	namesMethod := false
	for _, condition := range rule.Conditions {
		field, isField := condition.(compiler.Field)
		_, isPart := condition.(compiler.Part)
		_, isMethod := condition.(compiler.Method)
		if namesMethod = namesMethod || isMethod; factOf(condition) == "claims" && !p.hasClaims ||
			(isPart || isField && !field.Metadata) && !operation.SendsMessage() || isField && operation == a2a.FetchCard {
			return false
		}
	}
	if rule.Effect == compiler.Approve && !namesMethod {
		return operation.SendsMessage()
	}
	return operation != a2a.FetchCard || rule.Effect != compiler.Approve && rule.rank >= 0
}

// addEarlierRules adds the uncertain rules that come before the deciding one, as far as one of them would decide otherwise.
func (j *judge) addEarlierRules(v *Verdict, allowed bool, possible []*rankedRule) {
	deciding := math.MaxInt
	if v.Rule != "" {
		deciding = j.rules[v.Rule].rank
	}
	earlier := slices.DeleteFunc(slices.Clone(possible), func(rule *rankedRule) bool {
		return rule.rank < 0 || rule.rank > deciding || rule.Effect == compiler.Approve
	})
	for len(earlier) > 0 && (earlier[len(earlier)-1].Effect == compiler.Allow) == allowed {
		earlier = earlier[:len(earlier)-1]
	}
	for _, rule := range earlier {
		answer := No
		if rule.Effect == compiler.Allow {
			answer = Yes
		}
		v.dependOnRule(rule, answer)
	}
}

// addLaterSteps adds what can still stop a call that the rules allow.
func (v *Verdict) addLaterSteps(possible []*rankedRule, objected objection) {
	if objected.answer == policy.Unknown {
		var facts []string
		for _, field := range objected.turnsOn {
			facts = append(facts, factOfField(field))
		}
		v.dependOn(Exception{Answer: No, When: "if the Rego objects", Rule: compiler.CustomRule}, facts...)
	}
	for _, rule := range possible {
		switch {
		case rule.rank < 0:
			v.dependOn(Exception{Answer: No, When: "if the content rule finds something", Rule: rule.Name}, "content")
		case rule.Effect != compiler.Approve:
		case len(rule.facts) == 0:
			for i := range v.Exceptions {
				if v.Exceptions[i].Answer == Yes {
					v.Exceptions[i].Answer = Approval
				}
			}
		case len(v.Approvals) == 0:
			v.dependOnRule(rule, Approval)
		}
	}
}

func (v *Verdict) dependOnRule(rule *rankedRule, answer Answer) {
	v.dependOn(Exception{Answer: answer, When: rule.when, Rule: rule.Name}, rule.facts...)
}

func (v *Verdict) dependOn(exception Exception, facts ...string) {
	if v.Answer != Depends {
		v.Answer, v.Otherwise = Depends, v.Answer
	}
	if len(v.Exceptions) < maxExceptions {
		v.Exceptions = append(v.Exceptions, exception)
	} else {
		v.Unlisted++
	}
	for _, fact := range facts {
		if i, listed := slices.BinarySearch(v.DependsOn, fact); !listed {
			v.DependsOn = slices.Insert(v.DependsOn, i, fact)
		}
	}
}

func anyOf(names []string) string {
	const most = 5
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, fmt.Sprintf("%q", name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprint(len(names)-most, " more"))
	}
	return strings.Join(quoted, " or ")
}
