package compiler

import (
	"github.com/open-policy-agent/opa/v1/ast"
)

// maxIndexPaths is how many combinations of `or` operands OPA indexes for one rule.
const maxIndexPaths = 32

// body collects the Rego of one rule, in forms that OPA's rule index understands.
type body struct {
	module *module
	effect Effect
	exprs  []*ast.Expr
	notes  []string
	paths  int // the combinations of `or` operands so far
}

// membership pairs a fact that is a set with values to look for in it.
type membership struct {
	set    *ast.Term
	values []*ast.Term
}

func (b *body) add(expr *ast.Expr) { b.exprs = append(b.exprs, expr) }

// note explains an encoded condition in a comment. It takes no text of the rule's author.
func (b *body) note(text string) { b.notes = append(b.notes, text) }

// fact refers to a fact, or to a key below it, and has the module gather that fact.
func (b *body) fact(name fact, keys ...string) *ast.Term {
	b.module.facts[name] = true
	return refTerm("facts", append([]string{string(name)}, keys...)...)
}

// holdsAny requires that one of the sets holds one of its values.
func (b *body) holdsAny(sets ...membership) {
	var each, whole []*ast.Expr
	for _, m := range sets {
		whole = append(whole, ast.GreaterThan.Expr(m.count(), ast.IntNumberTerm(0)))
		for _, value := range m.values {
			each = append(each, ast.Member.Expr(value, m.set))
		}
	}
	if !b.addIndexed(each) {
		b.addEither(whole)
	}
}

// holdsNone requires that no set holds any of its values.
func (b *body) holdsNone(sets ...membership) {
	for _, m := range sets {
		b.add(ast.Equal.Expr(m.count(), ast.IntNumberTerm(0)))
	}
}

// equalsAny requires that a fact is one of the values. For a fact with few possible values,
// `or` beats `in`: the index shares one branch among all the rules that name a value.
func (b *body) equalsAny(fact *ast.Term, values []*ast.Term) {
	each := make([]*ast.Expr, len(values))
	for i, value := range values {
		each[i] = ast.Equal.Expr(fact, value)
	}
	if !b.addIndexed(each) {
		b.add(isOneOf(fact, values))
	}
}

// addIndexed requires one of the choices, unless they are too many for the index.
func (b *body) addIndexed(choices []*ast.Expr) bool {
	if b.paths*len(choices) > maxIndexPaths {
		return false
	}
	b.addEither(choices)
	return true
}

func (b *body) addEither(choices []*ast.Expr) {
	either := choices[0]
	for _, next := range choices[1:] {
		either = ast.NewExpr(&ast.LogicalOr{Lhs: ast.NewBody(either), Rhs: ast.NewBody(next)})
		b.module.usesOr = true
	}
	b.paths *= len(choices)
	b.add(either)
}

// count is how many of the values the set holds.
func (m membership) count() *ast.Term {
	return ast.Count.Call(ast.And.Call(m.set, ast.SetTerm(m.values...)))
}
