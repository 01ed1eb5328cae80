package lint

import (
	"context"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/policy"
)

// checkBody finds the expressions that never hold.
func (l *linter) checkBody(ctx context.Context, b body) {
	for _, expr := range b.exprs {
		if len(expr.With) > 0 {
			continue
		}
		if expr.IsCall() {
			l.checkComparison(ctx, b, expr)
		}
		if l.mocks {
			continue
		}
		if term, isTerm := expr.Terms.(*ast.Term); isTerm && expr.Negated {
			l.checkNegation(b, expr, term)
		} else if expr.IsCall() {
			l.checkAffix(ctx, b, expr)
		}
		l.checkLookups(ctx, b, expr)
	}
	if !l.mocks {
		l.checkEqualities(b)
	}
}

// checkNegation finds `not x` where x is never missing and never false.
func (l *linter) checkNegation(b body, expr *ast.Expr, term *ast.Term) {
	at := policy.PositionOf(expr.Location)
	if b.alwaysHolds(term) {
		l.report(NeverMatches, "", at, "`not %s` never holds, since the field is there even when empty; write `%s`", b.path(term), emptyTest(b, term))
		return
	}
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || !ref.IsGround() || !ref.HasPrefix(ast.DefaultRootRef) {
		return
	}
	if cause := whyNeverFalse(b, b.engine.Compiled().GetRulesExact(ref)); cause != "" {
		l.report(NeverMatches, "", at, "`not %s` never holds, since %s", ref, cause)
	}
}

// emptyTest is the expression that holds when a field is empty.
func emptyTest(b body, term *ast.Term) string {
	switch path := b.path(term); b.typeOf(path) {
	case "string":
		return fmt.Sprintf(`%s == ""`, path)
	case "array", "object":
		return fmt.Sprintf("count(%s) == 0", path)
	default:
		return fmt.Sprintf("is_null(%s)", path)
	}
}

// whyNeverFalse returns "" unless the definitions have conditions and still give true for every call. A bare constant is a switch.
func whyNeverFalse(b body, rules []*ast.Rule) (cause string) {
	conditional := false
	for _, rule := range rules {
		if !isPlain(rule) || rule.Else != nil || !rule.Head.Value.Equal(ast.BooleanTerm(true)) {
			return ""
		}
		b.rule = rule
		term, _ := rule.Body[0].Terms.(*ast.Term)
		conditional = conditional || term == nil || !ast.IsConstant(term.Value)
		mayFail := func(expr *ast.Expr) bool {
			term, isTerm := expr.Terms.(*ast.Term)
			return !isTerm || expr.Negated || !b.alwaysHolds(term)
		}
		if rule.Default {
			cause = "its default is true and nothing makes it false; write `default " + rule.Head.Ref().String() + " := false`"
		} else if !slices.ContainsFunc(rule.Body, mayFail) {
			return fmt.Sprintf("%s is there even when empty, and so always holds; write `not %s` there", b.path(term), emptyTest(b, term))
		}
	}
	if !conditional {
		return ""
	}
	return cause
}

// checkEqualities finds a field that must equal two different strings at once.
func (l *linter) checkEqualities(b body) {
	first := map[string]ast.String{}
	for _, expr := range b.exprs {
		if !expr.IsEquality() || expr.Negated || len(expr.With) > 0 {
			continue
		}
		for side := range 2 {
			path := b.path(expr.Operand(side))
			value, isString := expr.Operand(1 - side).Value.(ast.String)
			if !isString || b.typeOf(path) != "string" {
				continue
			}
			if earlier, again := first[path.String()]; !again {
				first[path.String()] = value
			} else if earlier != value {
				l.report(NeverMatches, "", policy.PositionOf(expr.Location),
					"%s cannot be both %s and %s, and every line of a rule must hold; for either, write `%[1]s in {%[2]s, %[3]s}`", path, earlier, value)
			}
		}
	}
}
