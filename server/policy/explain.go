package policy

import (
	"context"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
)

// Miss is a rule that was tried and did not match.
type Miss struct {
	Rule   compiler.Rule
	Method string               // that the call was judged as
	Failed []compiler.Condition // every one that does not hold
}

// Explain says why each rule before the deciding one did not match. It asks OPA about the very
// expressions that the rules compile to, one condition at a time. The first call compiles those.
func (e *Engine) Explain(ctx context.Context, in *Input) ([]Miss, error) {
	misses, effect, err := e.explainAs(ctx, in, in.Request.Method)
	if err != nil || !in.Request.CreatesPush || effect == compiler.Deny {
		return misses, err
	}
	asPush, _, err := e.explainAs(ctx, in, string(a2a.CreatePush))
	return slices.Concat(misses, asPush), err
}

func (e *Engine) explainAs(ctx context.Context, in *Input, method string) ([]Miss, compiler.Effect, error) {
	query, err := e.conditions()
	if err != nil {
		return nil, "", fmt.Errorf("compile the conditions: %w", err)
	}
	call := *in
	call.Request.Method = method
	input, err := e.read.document(new(converter), e.read.gather(&call))
	if err != nil {
		return nil, "", err
	}
	results, err := query.Eval(ctx, rego.EvalParsedInput(input))
	if err != nil {
		return nil, "", fmt.Errorf("evaluate the conditions: %w", err)
	}
	holds := map[any]bool{}
	for _, result := range results {
		holds[result.Bindings["id"]] = true
	}
	var misses []Miss
	for rank, rule := range e.rules {
		if rule.Effect == compiler.Approve { // it decides nothing
			continue
		}
		miss := Miss{Rule: rule, Method: method}
		for i, condition := range rule.Conditions {
			if !holds[compiler.ConditionID(rank, i)] {
				miss.Failed = append(miss.Failed, condition)
			}
		}
		if len(miss.Failed) > 0 {
			misses = append(misses, miss)
		} else if !rule.Shadow {
			return misses, rule.Effect, nil
		}
	}
	return misses, e.CompilerOptions().DefaultEffect, nil
}

func (e *Engine) prepareConditions(ctx context.Context) (rego.PreparedEvalQuery, error) {
	module, err := compiler.CompileConditions(e.rules, e.CompilerOptions())
	if err != nil {
		return rego.PreparedEvalQuery{}, err
	}
	compiled, err := e.compile(ctx, map[string][]byte{"conditions.rego": module})
	if err != nil {
		return rego.PreparedEvalQuery{}, err
	}
	return e.rego(compiled, "some id in data.sentinel.conditions.holding(input.request.method)").PrepareForEval(ctx)
}
