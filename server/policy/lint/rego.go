package lint

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/policy"
)

// checkRego finds the Rego and the data that nothing reads, and what Rego takes as undefined and so quietly never denies on.
func (l *linter) checkRego(ctx context.Context, engine *policy.Engine) {
	g, err := newGraph(engine.CustomModules(), l.parseTests(engine.Source().Folders))
	if err != nil {
		l.report(UnusedTest, "", policy.PositionOf(err.Location), "this test does not compile: %s", err.Message)
		g, _ = newGraph(engine.CustomModules(), nil) // the engine has compiled these
	}
	l.checkUnread(g)
	l.checkUnreadData(engine, g)
	l.checkUndefined(ctx, engine, g)
	l.checkInput(ctx, engine)
}

func (l *linter) checkUndefined(ctx context.Context, engine *policy.Engine, g *graph) {
	var supplied []ast.Ref
	for _, n := range g.nodes {
		ast.WalkWiths(n.rule, func(with *ast.With) bool {
			if target, ok := with.Target.Value.(ast.Ref); ok && !n.inTestFile && !n.isTest() {
				supplied = append(supplied, target)
			}
			return false
		})
	}
	l.mocks = len(supplied) > 0
	for _, n := range g.nodes {
		if n.inTestFile || n.isTest() {
			continue
		}
		for _, ref := range n.refs {
			if slices.ContainsFunc(supplied, func(target ast.Ref) bool { return overlap(ref, target) }) {
				continue
			}
			if missing := undefinedStart(ctx, engine, ref); missing != nil {
				l.report(UndefinedData, "", policy.PositionOf(ref[0].Location),
					"no source defines %s; a rule is data.PACKAGE.NAME, and a key of FOLDER/data.json is data.FOLDER.KEY", missing)
			}
		}
		l.checkNegatedSets(engine.Compiled(), n.rule)
	}
}

// undefinedStart returns the shortest start of ref at which there is neither data nor a rule.
func undefinedStart(ctx context.Context, engine *policy.Engine, ref ast.Ref) ast.Ref {
	var path []string
	for i, term := range ref[1:] {
		key, ok := term.Value.(ast.String)
		if !ok {
			break
		}
		if path = append(path, string(key)); engine.DataAt(ctx, path) == nil && len(engine.Compiled().GetRulesDynamicWithOpts(ref[:i+2], ast.RulesOptions{})) == 0 {
			if parent, ok := engine.DataAt(ctx, path[:i]).(ast.Object); ok && i > 0 && parent.Len() == 0 {
				return nil // an empty object is there to be filled
			}
			return ref[:i+2]
		}
	}
	return nil
}

// checkNegatedSets finds `not set`, which never holds, since even an empty set is defined.
func (l *linter) checkNegatedSets(compiled *ast.Compiler, rule *ast.Rule) {
	ast.WalkExprs(rule, func(expr *ast.Expr) bool {
		term, isTerm := expr.Terms.(*ast.Term)
		if !isTerm || !expr.Negated {
			return false
		}
		if ref, ok := term.Value.(ast.Ref); ok && ref.IsGround() {
			if rules := compiled.GetRulesExact(ref); len(rules) > 0 && rules[0].Head.RuleKind() == ast.MultiValue && rules[0].Ref().IsGround() {
				l.report(NeverMatches, "", policy.PositionOf(expr.Location), "`not %s` never holds, since a set is defined even when empty; write `count(%[1]s) == 0`", ref)
			}
		}
		return false
	})
}
