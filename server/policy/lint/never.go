package lint

import (
	"context"
	"fmt"
	"slices"
	"strings"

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
			l.checkCase(ctx, b, expr)
			l.checkMembership(ctx, b, expr)
			if expr.Negated {
				l.checkNegatedCall(b, expr)
			}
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
	if !ast.IsConstant(term.Value) && b.neverFalse(term, 0) {
		l.report(NeverMatches, "", at, "this `not` never holds, since even an empty value is not false; write `count(...) == 0`")
	}
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || !ref.IsGround() || !ref.HasPrefix(ast.DefaultRootRef) {
		return
	}
	rules := b.engine.Compiled().GetRulesExact(ref)
	cause := whyNeverFalse(b, rules)
	if len(rules) == 0 && len(b.engine.Compiled().GetRulesWithPrefix(ref)) > 0 {
		cause = "it is an object of rules, even when none of them holds; name the rule, as in `not " + ref.String() + ".allow`"
	} else if isAlwaysAValue(b, rules) {
		cause = "it always has a value, and only false is false; test a field of it, or compare it"
	}
	if cause != "" {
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

// checkMembership finds `x in y` where y is a string, or the names of the headers.
func (l *linter) checkMembership(ctx context.Context, b body, expr *ast.Expr) {
	if expr.Operator().String() != ast.Member.Name {
		return
	}
	at := policy.PositionOf(expr.Location)
	if path := b.path(expr.Operand(1)); b.typeOf(path) == "string" {
		l.report(NeverMatches, "", at, "`in %s` never holds, since a string has no members; write `contains(%[1]s, ...)`", path)
	}
	if name, object := b.callBehind(expr.Operand(1)); name == ast.ObjectKeys.Name && b.path(object) != nil {
		for _, key := range b.constants(ctx, expr.Operand(0), 0) {
			l.checkHeaderName(b.path(object).Append(ast.NewTerm(key)), at)
		}
	}
}

// checkCase finds the result of lower or upper that is compared with a string in the other case.
func (l *linter) checkCase(ctx context.Context, b body, expr *ast.Expr) {
	operator := expr.Operator().String()
	symmetric := operator == ast.Equality.Name || operator == ast.Equal.Name
	if !symmetric && !slices.Contains([]string{ast.Contains.Name, ast.StartsWith.Name, ast.EndsWith.Name, ast.Member.Name}, operator) {
		return
	}
	converted, other := expr.Operand(0), expr.Operand(1)
	if symmetric && ast.IsConstant(converted.Value) {
		converted, other = other, converted
	}
	name, _ := b.callBehind(converted)
	convert := map[string]func(string) string{ast.Lower.Name: strings.ToLower, ast.Upper.Name: strings.ToUpper}[name]
	if convert == nil {
		return
	}
	values := b.constants(ctx, other, 0)
	if operator == ast.Member.Name {
		values = membersOfAll(values)
	}
	listed := map[ast.String]bool{}
	for _, value := range values {
		text, _ := value.(ast.String)
		listed[text] = true
	}
	for _, value := range values {
		if text, ok := value.(ast.String); ok && !listed[ast.String(convert(string(text)))] {
			l.report(NeverMatches, "", policy.PositionOf(expr.Location), "the result of %s never matches %s; write %q", name, text, convert(string(text)))
			return
		}
	}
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
