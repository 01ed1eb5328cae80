package compiler

import (
	"github.com/open-policy-agent/opa/v1/ast"
)

// The conditions on a message are all worked out in one set, which is the only part of the rules that reads it.
// So an engine can evaluate that set for each call, and remember the rest of a decision under the result.
const (
	contentSet = "content_matches"
	// foundValues has for each path the pairs of a part's index, or -1 for the call's and the message's own, and the value there.
	foundValues = "_found"
	partKinds   = "_part_kinds"
)

// holdsContent requires a condition that a function of sentinel.content judges.
func (b *body) holdsContent(c Condition, function string, arguments ...*ast.Term) {
	id := string(b.effect) + " " + c.String()
	b.module.content[id] = ast.NewExpr(append([]*ast.Term{refTerm("content", function)}, arguments...))
	b.add(ast.Member.Expr(stringTerm(id), b.fact(contentMatches)))
}

func (m *module) contentRules() (rules []*ast.Rule) {
	if len(m.content) == 0 {
		return nil
	}
	for _, id := range sortedKeys(m.content) {
		rules = append(rules, containsRule(refTerm(contentSet), stringTerm(id), m.content[id]))
	}
	kind := ast.VarTerm("kind")
	kinds := ast.ArrayComprehensionTerm(kind, ast.NewBody(ast.Assign.Expr(kind, inPart(ast.VarTerm("_"), "kind"))))
	rules = append(rules, constantRule(partKinds, kinds))
	for _, key := range sortedKeys(m.fields) {
		rules = append(rules, m.fields[key].findingRules()...)
	}
	return rules
}

// findingRules collect the values at the field's path, with a definition for each way to read that.
func (c Field) findingRules() (rules []*ast.Rule) {
	index, value := ast.VarTerm("i"), ast.VarTerm("value")
	find := func(at, source *ast.Term, more ...*ast.Expr) {
		exprs := append([]*ast.Expr{ast.Assign.Expr(value, source)}, more...)
		rules = append(rules, containsRule(refTerm(foundValues, c.Key), ast.ArrayTerm(at, value), exprs...))
	}
	for _, keys := range pathReadings(c.Path) {
		if !c.Metadata {
			find(index, inPart(index, append([]string{"data"}, keys...)...))
			continue
		}
		find(index, inPart(index, append([]string{"metadata"}, keys...)...))
		for _, holder := range []string{"message", "options"} {
			find(ast.IntNumberTerm(-1), refTerm("input", append([]string{"request", holder, "metadata"}, keys...)...))
		}
	}
	if !c.Metadata && c.Path == "value" { // where a 0.3 agent finds data that is no object
		find(index, inPart(index, "data"), ast.Equal.Expr(inPart(index, "kind"), stringTerm("data")), ast.IsObject.Expr(value).Complement())
	}
	return rules
}

func inPart(index *ast.Term, keys ...string) *ast.Term {
	ref, _ := refTerm("input", "request", "message", "parts").Value.(ast.Ref)
	ref = ref.Append(index)
	for _, key := range keys {
		ref = ref.Append(stringTerm(key))
	}
	return ast.NewTerm(ref)
}
