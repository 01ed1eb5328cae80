package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/policy"
)

// neverFalse reports whether a term, once it has a value, has another than false.
func (b body) neverFalse(term *ast.Term, steps int) bool {
	switch value := term.Value.(type) {
	case ast.Boolean, ast.Call:
		return false
	case ast.Ref:
		return b.alwaysHolds(term)
	case ast.Var:
		source := b.sourceOf(ast.NewTerm(value))
		return source != nil && source.IsEquality() && steps < maxSteps && b.neverFalse(source.Operand(1), steps+1)
	default:
		return true
	}
}

// alwaysDefined reports whether a term has a value for every call, given that its variables have one.
func (b body) alwaysDefined(term *ast.Term) bool {
	defined := true
	ast.NewGenericVisitor(func(x any) bool {
		switch x := x.(type) {
		case *ast.ArrayComprehension, *ast.SetComprehension, *ast.ObjectComprehension:
			return true
		case ast.Ref:
			hasDefault := func(rule *ast.Rule) bool { return rule.Default }
			defined = defined && x.IsGround() &&
				(b.typeOf(b.path(ast.NewTerm(x))) != nil || slices.ContainsFunc(b.engine.Compiled().GetRulesExact(x), hasDefault))
			return true
		}
		return false
	}).Walk(term)
	return defined
}

// isUnconditional reports whether a rule's body only works out its value.
func (b body) isUnconditional() bool {
	total := []string{
		ast.Equality.Name, ast.Equal.Name, ast.NotEqual.Name, ast.LessThan.Name, ast.LessThanEq.Name, ast.GreaterThan.Name, ast.GreaterThanEq.Name,
		ast.Member.Name, ast.StartsWith.Name, ast.EndsWith.Name, ast.Contains.Name, ast.Count.Name, ast.Lower.Name, ast.Sprintf.Name,
	}
	for _, expr := range b.rule.Body {
		if term, isTerm := expr.Terms.(*ast.Term); isTerm && !expr.Negated && term.Equal(ast.BooleanTerm(true)) {
			continue
		}
		set := assignedBy(expr)
		if set == nil || b.sourceOf(set) != expr || !slices.Contains(total, expr.Operator().String()) ||
			slices.ContainsFunc(expr.Operands(), func(operand *ast.Term) bool { return !b.alwaysDefined(operand) }) {
			return false
		}
	}
	return b.alwaysDefined(b.rule.Head.Value)
}

// isAlwaysAValue reports whether the definitions of one rule give every call a value, and never a boolean.
func isAlwaysAValue(b body, rules []*ast.Rule) bool {
	always := false
	for _, rule := range rules {
		if !isPlain(rule) {
			return false
		}
		for ; rule != nil; rule = rule.Else {
			if b.rule, b.exprs = rule, nil; !b.neverFalse(rule.Head.Value, 0) {
				return false
			}
			always = always || b.isUnconditional()
		}
	}
	return always
}

// checkNegatedCall finds `not f(x)` where the result of f is never false.
func (l *linter) checkNegatedCall(b body, expr *ast.Expr) {
	at := policy.PositionOf(expr.Location)
	switch operator, arguments := expr.Operator().String(), expr.Operands(); {
	case operator == ast.Count.Name && len(arguments) == 1:
		l.report(NeverMatches, "", at, "`not count(...)` never holds, since 0 is not false; write `count(...) == 0`")
	case operator == ast.ObjectGet.Name && len(arguments) == 3 && b.neverFalse(arguments[2], 0):
		path := b.path(arguments[0])
		if path == nil {
			return
		}
		// A claim or a parameter may be false itself.
		member, _ := b.schemaOf(path)["additionalProperties"].(map[string]any)
		if member == nil {
			member = b.schemaOf(path.Append(arguments[1]))
		}
		if kind := member["type"]; kind != nil && kind != "boolean" {
			l.report(NeverMatches, "", at, "`not object.get(%s, ...)` never holds, since neither the field nor the default is ever false; "+
				"compare the result with the default instead", shown(path))
		}
	}
}
