package compiler

import (
	"cmp"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
)

// stringTerm makes text a literal. The formatter prints a string's source text, and without
// one falls back on Go's quoting, whose escapes for control characters are not Rego.
func stringTerm(text string) *ast.Term {
	quoted := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case unicode.IsPrint(r):
			quoted = utf8.AppendRune(quoted, r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				quoted = fmt.Appendf(quoted, `\u%04x`, unit)
			}
		}
	}
	quoted = append(quoted, '"')
	return ast.StringTerm(text).SetLocation(&ast.Location{Text: quoted, Row: 1, Col: 1})
}

// stringTerms makes literals of the distinct texts, in order.
func stringTerms(texts []string) []*ast.Term {
	var terms []*ast.Term
	for _, text := range sortedSet(texts) {
		terms = append(terms, stringTerm(text))
	}
	return terms
}

func sortedSet[T cmp.Ordered](list []T) []T {
	return slices.Compact(slices.Sorted(slices.Values(list)))
}

func refTerm(head string, keys ...string) *ast.Term {
	ref := ast.Ref{ast.VarTerm(head)}
	for _, key := range keys {
		ref = append(ref, stringTerm(key))
	}
	return ast.NewTerm(ref)
}

func item(key string, value *ast.Term) [2]*ast.Term { return ast.Item(stringTerm(key), value) }

func isOneOf(fact *ast.Term, values []*ast.Term) *ast.Expr {
	if len(values) == 1 {
		return ast.Equal.Expr(fact, values[0])
	}
	return ast.Member.Expr(fact, ast.SetTerm(values...))
}

func startsWithAny(fact *ast.Term, prefixes []string) *ast.Expr {
	terms := stringTerms(prefixes)
	if len(terms) == 1 {
		return ast.StartsWith.Expr(fact, terms[0])
	}
	return ast.AnyPrefixMatch.Expr(fact, ast.ArrayTerm(terms...))
}

// containsRule is `name contains element if { exprs }`.
func containsRule(name, element *ast.Term, exprs ...*ast.Expr) *ast.Rule {
	if len(exprs) == 0 {
		exprs = append(exprs, ast.NewExpr(ast.BooleanTerm(true)))
	}
	ref, _ := name.Value.(ast.Ref)
	head := ast.RefHead(ref)
	head.Key = element
	return &ast.Rule{Head: head, Body: ast.NewBody(exprs...)}
}

// constantRule is `name := value`.
func constantRule(name string, value *ast.Term) *ast.Rule {
	head := ast.NewHead(ast.Var(name), nil, value)
	head.Assign = true
	return &ast.Rule{Head: head, Body: ast.NewBody(ast.NewExpr(ast.BooleanTerm(true)))}
}
