package policy

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/server/cache"
)

// maxRememberedAnswers bounds the memory of an Objections.
const maxRememberedAnswers = 8 << 20

// Answer is a yes or a no that may rest on a fact that nobody has.
type Answer int

// The answers.
const (
	No Answer = iota
	Yes
	Unknown
)

// Objections asks the operators' Rego alone whether it denies calls of which some facts are lost.
type Objections struct {
	engine   *Engine
	read     selection   // the known facts that deny can read
	unknowns []*ast.Term // the lost ones that it can read
	full     rego.PreparedEvalQuery
	partial  rego.PreparedPartialQuery
	answers  *cache.Cache[Answer]
}

// Objections prepares for calls that lack the given fields of the input, such as request.text.
// It is nil when no Rego can deny.
func (e *Engine) Objections(ctx context.Context, lacking []string) (*Objections, error) {
	modules := e.modulesBehind(ast.MustParseRef(customDeny))
	if len(modules) == 0 {
		return nil, nil
	}
	read, err := selectFields(inputPaths(modules, e.program))
	if err != nil {
		return nil, err
	}
	o := &Objections{engine: e}
	for _, f := range read {
		if name := f.path(); slices.Contains(lacking, name) {
			o.unknowns = append(o.unknowns, ast.MustParseTerm("input."+name))
		} else {
			o.read = append(o.read, f)
		}
	}
	const anyReason = "reason = " + customDeny + "[_]"
	if o.full, err = e.rego(e.compiled, anyReason).PrepareForEval(ctx); err != nil {
		return nil, err
	}
	if o.partial, err = e.rego(e.compiled, anyReason).PrepareForPartial(ctx); err != nil {
		return nil, err
	}
	o.answers = cache.New(maxRememberedAnswers, 0, func(key string, _ Answer) int { return entryOverhead + len(key) })
	return o, nil
}

// modulesBehind returns the modules that the rules at a path depend on, by their file.
func (e *Engine) modulesBehind(path ast.Ref) map[string]*ast.Module {
	needed := map[*ast.Module]bool{}
	for _, rule := range e.rulesBehind(e.compiled.GetRulesExact(path)...) {
		needed[rule.Module] = true
	}
	modules := map[string]*ast.Module{}
	for file, module := range e.accessModules() {
		if needed[e.compiled.Modules[file]] {
			modules[file] = module
		}
	}
	return modules
}

// Raised says whether a call is denied. It is Unknown when that depends on a field that the input lacks.
func (o *Objections) Raised(ctx context.Context, in *Input) Answer {
	if o == nil {
		return No
	}
	values := o.read.gather(in)
	key := string(appendKey(nil, values))
	answer, known := o.answers.Get(key)
	if !known {
		answer = o.evaluate(ctx, in, values)
		if o.read.repeats() && len(key) <= maxCachedInput {
			o.answers.Set(key, answer)
		}
	}
	return answer
}

func (o *Objections) evaluate(ctx context.Context, in *Input, values []value) Answer {
	input, err := o.read.document(new(converter), values)
	if err != nil {
		return Yes
	}
	ctx, halt, done := o.engine.limited(ctx)
	defer done()
	options := []rego.EvalOption{rego.EvalParsedInput(input), rego.EvalTime(in.Request.Time), halt, rego.EvalMetrics(metrics.NoOp())}
	if len(o.unknowns) == 0 {
		if reasons, err := o.full.Eval(ctx, options...); err != nil || len(reasons) > 0 {
			return Yes // a failure denies too
		}
		return No
	}
	// Partial evaluation leaves, for each way to a deny, what would still have to hold.
	left, err := o.partial.Partial(ctx, append(options, rego.EvalParsedUnknowns(o.unknowns), rego.EvalNondeterministicBuiltins(true))...)
	switch {
	case err != nil:
		return Unknown // a lost fact may have kept the call from getting there
	case len(left.Queries) == 0:
		return No
	case slices.ContainsFunc(left.Queries, onlyBinds):
		return Yes
	default:
		return Unknown
	}
}

// onlyBinds reports whether what is left of a query only binds variables to values.
func onlyBinds(rest ast.Body) bool {
	return !slices.ContainsFunc(rest, func(expr *ast.Expr) bool {
		if !expr.IsEquality() || expr.Negated {
			return true
		}
		left, right := expr.Operand(0).Value, expr.Operand(1).Value
		return !ast.IsConstant(left) && !ast.IsConstant(right) || ast.ContainsRefs(left) || ast.ContainsRefs(right)
	})
}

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
	case slices.ContainsFunc(left.Queries, onlyBinds):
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
