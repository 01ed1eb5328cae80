package lint

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// maxSteps ends a loop of variables that are set to each other.
const maxSteps = 8

// body is compiled expressions that must all hold. It tells what their terms stand for.
type body struct {
	engine   *policy.Engine
	analysis *reads.Analysis
	schema   map[string]any
	rule     *ast.Rule
	exprs    ast.Body // the rule's own, or those of a comprehension or an `every` in it
}

func (b body) path(term *ast.Term) ast.Ref { return b.analysis.PathOf(b.rule, term) }

// typeOf returns the schema's type for a field that every input has, and nil for any other.
func (b body) typeOf(path ast.Ref) any {
	if len(path) < 2 {
		return nil
	}
	return b.schemaOf(path)["type"]
}

func (b body) schemaOf(path ast.Ref) map[string]any {
	schema := b.schema
	for _, term := range path[1:] {
		key, _ := term.Value.(ast.String)
		properties, _ := schema["properties"].(map[string]any)
		schema, _ = properties[string(key)].(map[string]any)
	}
	return schema
}

// sourceOf returns the expression that first gives a variable its value: an assignment, or a call whose result it is.
func (b body) sourceOf(variable *ast.Term) *ast.Expr {
	if _, isVar := variable.Value.(ast.Var); !isVar {
		return nil
	}
	for _, expr := range slices.Concat(b.exprs, b.rule.Body) {
		if set := assignedBy(expr); set != nil && set.Equal(variable) {
			return expr
		}
	}
	return nil
}

// assignedBy returns the left side of an equality, or the result of a call to a built-in function, or nil.
func assignedBy(expr *ast.Expr) *ast.Term {
	if !expr.IsCall() || expr.Negated || len(expr.With) > 0 {
		return nil
	}
	if expr.IsEquality() {
		return expr.Operand(0)
	}
	if builtin := ast.BuiltinMap[expr.Operator().String()]; builtin != nil && len(expr.Operands()) == builtin.Decl.Arity()+1 {
		return expr.Operand(builtin.Decl.Arity())
	}
	return nil
}

// callBehind returns the name of the built-in function whose result a term is, and its first argument.
func (b body) callBehind(term *ast.Term) (name string, argument *ast.Term) {
	for range maxSteps {
		source := b.sourceOf(term)
		if source == nil {
			break
		}
		if !source.IsEquality() {
			return source.Operator().String(), source.Operand(0)
		}
		term = source.Operand(1)
	}
	return "", nil
}

// alwaysHolds reports whether a term is a field of the input that is never missing and never false.
func (b body) alwaysHolds(term *ast.Term) bool {
	kind := b.typeOf(b.path(term))
	return kind != nil && kind != "boolean"
}

// constants returns all that a term can be, through variables, constant rules and data, or nil if that is not known.
func (b body) constants(ctx context.Context, term *ast.Term, steps int) []ast.Value {
	if ast.IsConstant(term.Value) {
		return []ast.Value{term.Value}
	}
	if steps >= maxSteps {
		return nil
	}
	ref, isRef := term.Value.(ast.Ref)
	if !isRef {
		return b.assigned(ctx, term, steps+1)
	}
	if len(ref) == 1 {
		return b.assigned(ctx, ref[0], steps+1)
	}
	if ref.HasPrefix(ast.DefaultRootRef) && ref.IsGround() {
		if value := b.document(ctx, ref); value != nil {
			return []ast.Value{value}
		}
	}
	var values []ast.Value
	last := ref[len(ref)-1]
	for _, whole := range b.constants(ctx, ast.NewTerm(ref[:len(ref)-1]), steps+1) {
		if !last.IsGround() {
			values = append(values, members(whole)...)
		} else if value, err := whole.Find(ast.Ref{last}); err == nil {
			values = append(values, value)
		}
	}
	return values
}

// assigned returns the constants that the body sets a variable to.
func (b body) assigned(ctx context.Context, variable *ast.Term, steps int) []ast.Value {
	if b.path(variable) != nil {
		return nil
	}
	for _, expr := range slices.Concat(b.exprs, b.rule.Body) {
		if expr.IsEquality() && !expr.Negated && len(expr.With) == 0 && expr.Operand(0).Equal(variable) {
			return b.constants(ctx, expr.Operand(1), steps)
		}
	}
	return nil
}

// document returns the value of a constant rule or of plain data, or nil.
func (b body) document(ctx context.Context, ref ast.Ref) ast.Value {
	compiled := b.engine.Compiled()
	if rules := compiled.GetRules(ref); len(rules) > 0 {
		rule := rules[0]
		if len(rules) == 1 && len(compiled.GetRulesExact(ref)) == 1 && rule.Else == nil && isPlain(rule) && ast.IsConstant(rule.Head.Value.Value) {
			return rule.Head.Value.Value
		}
		return nil
	}
	var path []string
	for _, term := range ref[1:] {
		key, ok := term.Value.(ast.String)
		if !ok {
			return nil
		}
		path = append(path, string(key))
	}
	return b.engine.DataAt(ctx, path)
}

// isPlain reports whether a rule gives one value under one name.
func isPlain(rule *ast.Rule) bool {
	return len(rule.Head.Args) == 0 && rule.Head.RuleKind() == ast.SingleValue && rule.Ref().IsGround()
}

// members returns what `in` finds in a collection.
func members(collection ast.Value) (values []ast.Value) {
	switch collection := collection.(type) {
	case ast.Object:
		collection.Foreach(func(_, value *ast.Term) { values = append(values, value.Value) })
	case interface{ Foreach(func(*ast.Term)) }:
		collection.Foreach(func(member *ast.Term) { values = append(values, member.Value) })
	}
	return values
}

func membersOfAll(collections []ast.Value) (values []ast.Value) {
	for _, collection := range collections {
		values = append(values, members(collection)...)
	}
	return values
}
