package diff

import (
	"context"
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/internal/auditlog"
	"github.com/sentinel/sentinel/server/policy"
)

// judge decides calls whose records have the same gaps. It has two engines: in the lenient one,
// every condition on a lost fact falls in the caller's favour, and in the strict one against it.
// What the first denies or the second allows does not depend on those facts.
type judge struct {
	lenient, strict *policy.Engine
	uncertain       map[string]bool // the rules with such a condition
	objections      *policy.Objections
}

// verdict is whether a call is allowed, and what decides or would have to be known.
type verdict struct {
	allowed         policy.Answer
	decidedBy, rule string
	// Of a call that is allowed: whether it waits for approval, and a rule that makes it, or may.
	waits policy.Answer
	gate  string
}

func newJudge(ctx context.Context, engine *policy.Engine, lost auditlog.Gaps) (*judge, error) {
	j := &judge{uncertain: map[string]bool{}}
	lenient := engine.Source()
	lenient.Rules, lenient.Folders, lenient.ContentRules, lenient.Detectors = nil, nil, nil, nil
	strict := lenient
	for _, rule := range engine.Rules() {
		if rule.Shadow {
			continue
		}
		known := slices.DeleteFunc(slices.Clone(rule.Conditions), func(c compiler.Condition) bool { return hides(lost, c) })
		certain := len(known) == len(rule.Conditions)
		if rule.Conditions = known; !certain {
			j.uncertain[rule.Name] = true
		}
		if certain || rule.Effect == compiler.Allow {
			lenient.Rules = append(lenient.Rules, rule)
		}
		if certain || rule.Effect != compiler.Allow {
			strict.Rules = append(strict.Rules, rule)
		}
	}
	var err error
	if j.lenient, err = policy.New(ctx, lenient); err != nil {
		return nil, err
	}
	if j.strict = j.lenient; len(j.uncertain) > 0 {
		if j.strict, err = policy.New(ctx, strict); err != nil {
			return nil, err
		}
	}
	j.objections, err = engine.Objections(ctx, lost.Fields())
	return j, err
}

// hides reports whether a condition is about a lost fact.
func hides(g auditlog.Gaps, condition compiler.Condition) bool {
	switch c := condition.(type) {
	case compiler.Header, compiler.HeaderMissing:
		return true
	case compiler.Part:
		return g.Text
	case compiler.Field:
		return g.Text || c.Metadata && g.Options
	case compiler.Claim:
		return g.Claims
	case compiler.Network:
		return g.Address
	default:
		return false
	}
}

// decide judges a call. alike is the same call as far as the YAML rules and RBAC can tell.
func (j *judge) decide(ctx context.Context, in, alike *policy.Input) (verdict, error) {
	best, err := j.lenient.Decide(ctx, alike)
	if err != nil || !best.Allow {
		return verdict{allowed: policy.No, decidedBy: best.DecidedBy, rule: best.Rule}, err
	}
	objection := j.objections.Raised(ctx, in)
	if objection == policy.Yes {
		return verdict{allowed: policy.No, decidedBy: policy.ByRego, rule: compiler.CustomRule}, nil
	}
	worst := best
	if j.strict != j.lenient {
		worst, err = j.strict.Decide(ctx, alike)
	}
	switch {
	case !worst.Allow && j.uncertain[worst.Rule]:
		return verdict{allowed: policy.Unknown, decidedBy: worst.DecidedBy, rule: worst.Rule}, err
	case !worst.Allow:
		return verdict{allowed: policy.Unknown, decidedBy: best.DecidedBy, rule: best.Rule}, err
	case objection == policy.Unknown:
		return verdict{allowed: policy.Unknown, decidedBy: policy.ByRego, rule: compiler.CustomRule}, nil
	}
	allowed := verdict{allowed: policy.Yes, decidedBy: worst.DecidedBy, rule: worst.Rule}
	if len(best.Gates) > 0 {
		allowed.waits, allowed.gate = policy.Yes, best.Gates[0].Rule
	} else if len(worst.Gates) > 0 {
		allowed.waits, allowed.gate = policy.Unknown, worst.Gates[0].Rule
	}
	return allowed, nil
}
