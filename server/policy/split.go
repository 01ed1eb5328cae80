package policy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
)

const (
	contentMatches = "data.sentinel.rules.content_matches"
	decisionFile   = "sentinel/decision.rego"
	// The definitions of deny are copied under these names, by whether they read the content.
	contentDeny, accessDeny = "__content_deny__", "__access_deny__"
)

// split decides in two steps, for a policy that reads what is new in every call: its content, or its time.
// First the few rules that read it are evaluated. The decision is then that of the whole policy with their
// results put in their place, so it can be remembered under those results and the rest of the input.
type split struct {
	// content is what the first step reads, and access what the second does.
	content, access selection
	// matches gives the YAML conditions on the message that hold. Each query is nil if it has no rules.
	matches, contentDenies, accessDenies *rego.PreparedEvalQuery
	decision                             rego.PreparedEvalQuery
}

// isPerCall reports whether each call has a value of its own in the field.
func (f field) isPerCall() bool {
	return f.name == "" || f.group == "request" && slices.Contains([]string{"text", "message", "options", "params", "time"}, f.name)
}

func readsPerCall(paths []inputPath) bool {
	return slices.ContainsFunc(fields(), func(f field) bool { return f.isPerCall() && slices.ContainsFunc(paths, f.isUnder) })
}

// newSplit returns nil if the policy reads nothing of that kind.
func (e *Engine) newSplit(ctx context.Context, modules map[string]*ast.Module) (*split, error) {
	if !slices.ContainsFunc(e.read, func(f selectedField) bool { return f.isPerCall() }) {
		return nil, nil
	}
	matching := e.compiled.GetRulesExact(ast.MustParseRef(contentMatches))
	contentPaths, accessPaths, renamed := e.pathsBehind(matching...), e.ownAccessPaths(), map[*ast.Rule]string{}
	for _, rule := range e.compiled.GetRulesExact(ast.MustParseRef(customDeny)) {
		if paths := e.pathsBehind(rule); readsPerCall(paths) {
			contentPaths, renamed[rule] = append(contentPaths, paths...), contentDeny
		} else {
			accessPaths, renamed[rule] = append(accessPaths, paths...), accessDeny
		}
	}
	s := &split{}
	var err, accessErr error
	s.content, err = selectFields(contentPaths)
	if s.access, accessErr = selectFields(accessPaths); cmp.Or(err, accessErr) != nil {
		return nil, cmp.Or(err, accessErr)
	}
	s.access.holdClocks(modules, e.program)

	query := "data.sentinel.decision"
	if len(matching) > 0 {
		query += " with " + contentMatches + " as found[0]"
		if s.matches, err = e.prepare(ctx, e.compiled, contentMatches); err != nil {
			return nil, err
		}
	}
	if slices.Contains(slices.Collect(maps.Values(renamed)), contentDeny) {
		query += " with " + customDeny + " as found[1]"
		if err := e.splitDenies(ctx, s, renamed); err != nil {
			return nil, err
		}
	}
	s.decision, err = e.rego(e.compiled, `found := object.get(input, "found", []); decision := `+query).PrepareForEval(ctx)
	return s, err
}

// ownAccessPaths are what Sentinel's own modules read, less what the compiled rules read in the first step.
func (e *Engine) ownAccessPaths() []inputPath {
	handwritten := maps.Clone(e.compiled.Modules)
	maps.DeleteFunc(handwritten, func(file string, _ *ast.Module) bool { return e.custom[file] != nil || file == RulesFile })
	compiled := slices.DeleteFunc(e.pathsOfRules(), func(path inputPath) bool { return readsPerCall([]inputPath{path}) })
	return append(compiled, inputPaths(handwritten, e.program)...)
}

func (e *Engine) pathsOfRules() []inputPath {
	if rules := e.compiled.Modules[RulesFile]; rules != nil {
		return inputPaths(map[string]*ast.Module{RulesFile: rules}, e.program)
	}
	return nil
}

func rulesOf(modules []*ast.Module) (rules []*ast.Rule) {
	for _, module := range modules {
		rules = append(rules, module.Rules...)
	}
	return rules
}

// rulesBehind returns the rules, and all that they depend on.
func (e *Engine) rulesBehind(rules ...*ast.Rule) []*ast.Rule {
	seen, behind := map[*ast.Rule]bool{nil: true}, []*ast.Rule(nil)
	for queue := slices.Clone(rules); len(queue) > 0; queue = queue[1:] {
		rule := queue[0]
		if seen[rule] {
			continue
		}
		seen[rule], behind, queue = true, append(behind, rule), append(queue, rule.Else)
		for dependency := range e.compiled.Graph.Dependencies(rule) {
			next, _ := dependency.(*ast.Rule)
			queue = append(queue, next)
		}
	}
	return behind
}

func (e *Engine) pathsBehind(rules ...*ast.Rule) (paths []inputPath) {
	for _, rule := range e.rulesBehind(rules...) {
		walkInput(rule, func(path inputPath) { paths = append(paths, path) })
	}
	return paths
}

// splitDenies compiles the operators' Rego once more, with a copy of each definition of deny under its new name.
// The compiled YAML rules, which may be many, are left out unless that Rego asks them.
func (e *Engine) splitDenies(ctx context.Context, s *split, renamed map[*ast.Rule]string) error {
	replaced := map[string][]byte{RulesFile: nil, decisionFile: nil}
	if slices.ContainsFunc(e.rulesBehind(rulesOf(e.CompiledCustom())...), func(rule *ast.Rule) bool {
		_, isLeftOut := replaced[rule.Module.Package.Location.File]
		return isLeftOut
	}) {
		replaced = nil
	}
	modules, err := e.modules(replaced)
	if err != nil {
		return err
	}
	used := map[string]bool{}
	for file, module := range e.custom {
		module = module.Copy()
		for i, rule := range e.compiled.Modules[file].Rules {
			if name := renamed[rule]; name != "" {
				twin := module.Rules[i].Copy()
				twin.Head.Name, twin.Head.Reference, used[name] = ast.Var(name), ast.Ref{ast.VarTerm(name)}, true
				module.Rules = append(module.Rules, twin)
			}
		}
		modules[file] = module
	}
	compiled, err := newCompiler()
	if err != nil {
		return err
	}
	if compiled.Compile(modules); compiled.Failed() {
		return regoProblems("", compiled.Errors)
	}
	if s.contentDenies, err = e.prepare(ctx, compiled, customRoot+"."+contentDeny); err == nil && used[accessDeny] {
		s.accessDenies, err = e.prepare(ctx, compiled, customRoot+"."+accessDeny)
	}
	return err
}

// prepare makes a query whose result stays a term, to be given to another.
func (e *Engine) prepare(ctx context.Context, compiled *ast.Compiler, query string) (*rego.PreparedEvalQuery, error) {
	asTerm := rego.GenerateJSON(func(term *ast.Term, _ *rego.EvalContext) (any, error) { return term, nil })
	prepared, err := e.rego(compiled, query, asTerm).PrepareForEval(ctx)
	return &prepared, err
}

// askSet gives the empty set for a query that is nil.
func askSet(ctx context.Context, query *rego.PreparedEvalQuery, input ast.Value, options []rego.EvalOption) (ast.Set, error) {
	if query == nil {
		return ast.NewSet(), nil
	}
	result, err := ask(ctx, query, input, options)
	if err != nil {
		return nil, err
	}
	if term, ok := result.Expressions[0].Value.(*ast.Term); ok {
		if set, ok := term.Value.(ast.Set); ok {
			return set, nil
		}
	}
	return nil, fmt.Errorf("%w: a rule on the content is no set", errUndefined)
}

func (e *Engine) decideInSteps(ctx context.Context, in *Input) (Decision, error) {
	s := e.split
	input, options, err := evaluation(in, s.content, s.content.gather(in), e.expands)
	if err != nil {
		return Decision{}, err
	}
	ctx, halt, done := e.limited(ctx)
	defer done()
	options = append(options, halt)
	matches, err := askSet(ctx, s.matches, input, options)
	if err != nil {
		return Decision{}, err
	}
	denies, err := askSet(ctx, s.contentDenies, input, options)
	if err != nil {
		return Decision{}, err
	}
	values := s.access.gather(in)
	return remembered(e.cache, append(values, keyOf(matches), keyOf(denies)), func() (Decision, error) {
		input, options, err := evaluation(in, s.access, values, e.expands)
		if err != nil {
			return Decision{}, err
		}
		options = append(options, halt)
		others, err := askSet(ctx, s.accessDenies, input, options)
		if err != nil {
			return Decision{}, err
		}
		input.Insert(ast.StringTerm("found"), ast.ArrayTerm(ast.NewTerm(matches), ast.NewTerm(denies.Union(others))))
		result, err := ask(ctx, &s.decision, input, options)
		if err != nil {
			return Decision{}, err
		}
		return e.decisionOf(result.Bindings["decision"])
	})
}

// keyOf stands for a set in a cache key. Reasons may quote the caller at any length, and the key's bound then keeps them out.
func keyOf(set ast.Set) value {
	if set.Len() == 0 {
		return nil
	}
	return set.String()
}
