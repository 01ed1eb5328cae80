package suggest

import (
	"context"
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/trial"
)

// needingRules lists the kinds of call that no present rule allows. Only a rule on the caller, the agent
// and the method counts: one on the time, say, may allow the example of a kind and not the rest.
func (t *Traffic) needingRules(ctx context.Context, current *policy.Engine) ([]call, error) {
	if current == nil {
		return t.kinds(), nil
	}
	source := policy.SourceOf(config.Default())
	source.DefaultEffect = config.Deny
	for _, r := range current.Rules() {
		if r.Effect == compiler.Allow && !r.Shadow && !slices.ContainsFunc(r.Conditions, variesWithinKind) {
			source.Rules = append(source.Rules, r)
		}
	}
	engine, err := policy.New(ctx, source)
	if err != nil {
		return nil, err
	}
	allows := func(request trial.Request) bool {
		request.Roles, request.Scopes, request.Permissions = nil, nil, nil // so that RBAC leaves it to the rules
		decision, err := decide(ctx, engine, nil, request)
		return err == nil && decision.Allow
	}
	return slices.DeleteFunc(t.kinds(), func(c call) bool {
		s := t.allowed[c]
		other := s.example
		if c.subject == "" { // the others of this kind claimed other names
			other.User = "unverified:someone-else"
		}
		return !s.mixedChains && allows(s.example) && allows(other)
	}), nil
}

// variesWithinKind reports whether a condition reads a fact that is no field of call, so that one example cannot stand for its kind.
func variesWithinKind(condition compiler.Condition) bool {
	switch condition.(type) {
	case compiler.User, compiler.Team, compiler.Via, compiler.Agent, compiler.Method:
		return false
	default:
		return true
	}
}
