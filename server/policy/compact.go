package policy

import (
	"cmp"

	"github.com/open-policy-agent/opa/v1/ast"
)

// compact makes a generated module share what it can, and hold on to little of the parser's memory.
// Each term is then placed at its rule's line, since nobody mends such a rule by its column.
func compact(module *ast.Module) {
	module.Comments = nil
	places := make([]ast.Location, len(module.Rules))
	shared := map[ast.Value]ast.Value{}
	for i, rule := range module.Rules {
		places[i] = ast.Location{File: rule.Location.File, Row: rule.Location.Row, Col: 1}
		ast.WalkNodes(rule, func(node ast.Node) bool {
			if node.Loc() == nil { // not the parser's, and so perhaps a term that all of OPA shares
				return false
			}
			node.SetLoc(&places[i])
			if term, ok := node.(*ast.Term); ok {
				switch term.Value.(type) {
				case ast.String, ast.Var:
					term.Value = cmp.Or(shared[term.Value], term.Value)
					shared[term.Value] = term.Value
				}
			}
			return false
		})
	}
}
