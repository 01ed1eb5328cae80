package policy

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"
)

// Pending is Raised for a call that has not been made, so its time is unknown even to time.now_ns. With Unknown come the
// lost fields on which the answer turns.
func (o *Objections) Pending(ctx context.Context, in *Input) (answer Answer, turnsOn []string) {
	if o == nil {
		return No, nil
	}
	values := o.read.gather(in)
	input, err := o.read.document(new(converter), values)
	if err != nil || len(o.unknowns) == 0 {
		return o.Raised(ctx, in), nil
	}
	ctx, halt, done := o.engine.limited(ctx)
	defer done()
	left, err := o.partial.Partial(ctx, rego.EvalParsedInput(input), halt, rego.EvalMetrics(metrics.NoOp()), rego.EvalParsedUnknowns(o.unknowns))
	switch {
	case err != nil:
		return Unknown, o.lostAmong([]inputPath{{}})
	case len(left.Queries) == 0:
		return No, nil
	case slices.ContainsFunc(left.Queries, isSettled):
		return Yes, nil
	}
	var paths []inputPath
	note := func(path inputPath) { paths = append(paths, path) }
	for _, query := range left.Queries {
		walkInput(query, note)
	}
	for _, module := range left.Support {
		walkInput(module, note)
	}
	if turnsOn = o.lostAmong(paths); len(turnsOn) == 0 { // what is left refers to a rule that reads them
		turnsOn = o.lostAmong([]inputPath{{}})
	}
	return Unknown, turnsOn
}

// lostAmong names the lost fields that one of the paths reads.
func (o *Objections) lostAmong(paths []inputPath) (lost []string) {
	for _, f := range fields() {
		if slices.ContainsFunc(paths, f.isUnder) && slices.ContainsFunc(o.unknowns, ast.MustParseTerm("input."+f.path()).Equal) {
			lost = append(lost, f.path())
		}
	}
	return lost
}
