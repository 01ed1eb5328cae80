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

const maxExceptions = 20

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
	if v.DecidedBy == policy.ByBlock || missing != "" && p.Kind == Role { // no team or name lifts a block, or gives a permission
		return v, nil
	}
	if missing != "" { // roles come apart from teams and names, so those count for one who has the permission
		p = p.with([]trait{{permission, missing}})
		if v, _, err = j.judge(ctx, p, method); err != nil {
			return v, err
		}
	}
	s := search{judge: j, p: p, method: method}
	err = s.explore(ctx, variant{Verdict: v})
	s.addTo(&v)
	if missing != "" && v.Answer != No && (v.DecidedBy != policy.ByRBAC || !s.onlyAdmins()) {
		v.dependFirstOn(Exception{Answer: No, When: "without the permission " + missing}, "role")
	}
	return v, err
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
	objected, err := j.objectionTo(ctx, p, in)
	if err != nil || objected.answer == policy.Yes {
		return Verdict{Answer: No, DecidedBy: policy.ByRego, Rule: compiler.CustomRule, Detail: j.regoFiles}, "", err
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
		j.addLaterSteps(&v, possible, objected)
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
		v.dependOn(Exception{Answer: answer, When: rule.when, Rule: rule.Name}, rule.facts...)
	}
}

// addLaterSteps adds what can still hold or stop a call that the rules allow. Those cases come first, since they override a yes.
func (j *judge) addLaterSteps(v *Verdict, possible []*rankedRule, objected objection) {
	for _, rule := range slices.Backward(possible) {
		switch {
		case rule.Effect != compiler.Approve:
		case len(rule.facts) == 0:
			for i := range v.Exceptions {
				if v.Exceptions[i].Answer == Yes {
					v.Exceptions[i].Answer = Approval
				}
			}
		case len(v.Approvals) == 0:
			v.dependFirstOn(Exception{Answer: Approval, When: "in place of a yes " + rule.when, Rule: rule.Name}, rule.facts...)
		}
	}
	for _, rule := range slices.Backward(possible) {
		if rule.rank < 0 {
			v.dependFirstOn(Exception{Answer: No, When: "if the content rule finds something", Rule: rule.Name}, "content")
		}
	}
	if objected.answer == policy.Unknown {
		var facts []string
		for _, field := range objected.turnsOn {
			facts = append(facts, factOfField(field))
		}
		v.dependFirstOn(Exception{Answer: No, When: "if the Rego in " + j.regoFiles + " denies it", Rule: compiler.CustomRule}, facts...)
	}
}

// dependOn adds a case after the others.
func (v *Verdict) dependOn(exception Exception, facts ...string) {
	v.insert(len(v.Exceptions), exception, facts)
}

// dependFirstOn adds a case that overrides the others.
func (v *Verdict) dependFirstOn(exception Exception, facts ...string) { v.insert(0, exception, facts) }

func (v *Verdict) insert(at int, exception Exception, facts []string) {
	if v.Answer != Depends {
		v.Answer, v.Otherwise = Depends, v.Answer
	}
	if v.Exceptions = slices.Insert(v.Exceptions, at, exception); len(v.Exceptions) > maxExceptions {
		v.Exceptions, v.Unlisted = v.Exceptions[:maxExceptions], v.Unlisted+1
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
