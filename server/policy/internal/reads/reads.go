// Package reads works out which parts of the input compiled Rego can read.
//
// It follows a value through local variables, `every`, object.get and the arguments of
// functions. A value that is used in any other way counts as read whole, so the answer
// may hold too much, and never too little.
package reads

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Read is one use of the input.
type Read struct {
	// Path starts at input. A term that is not a string stands for any key or index.
	Path ast.Ref
	// Whole is false if only the presence and the type of an object or an array matter.
	Whole bool
	At    *ast.Location
}

// Analysis answers for the rules of one compiler. It is not safe for concurrent use.
type Analysis struct {
	compiled *ast.Compiler
	scopes   map[*ast.Rule]*scope
	mocked   bool // some `with` replaces a function, so no call can be followed
}

// New prepares for the given modules of compiled.
func New(compiled *ast.Compiler, modules []*ast.Module) *Analysis {
	a := &Analysis{compiled: compiled, scopes: map[*ast.Rule]*scope{}}
	for _, module := range modules {
		ast.WalkWiths(module, func(with *ast.With) bool {
			target := refOf(with.Target)
			a.mocked = a.mocked || compiled.GetArity(target) > 0
			return false
		})
	}
	return a
}

// Of returns what a rule reads, also in the functions to which it passes the input. An else is a rule of its own.
func (a *Analysis) Of(rule *ast.Rule) []Read {
	return slices.DeleteFunc(slices.Clone(a.scopeOf(rule).reads), func(read Read) bool { return !read.Path.HasPrefix(ast.InputRootRef) })
}

// PathOf returns the part of the input that a term of a rule stands for, or nil.
func (a *Analysis) PathOf(rule *ast.Rule, term *ast.Term) ast.Ref {
	if path := a.scopeOf(rule).resolve(refOf(term)); path.HasPrefix(ast.InputRootRef) {
		return path
	}
	return nil
}

func (a *Analysis) scopeOf(rule *ast.Rule) *scope {
	if a.scopes[rule] == nil {
		a.scopes[rule] = newScope(a, rule)
	}
	return a.scopes[rule]
}

// refOf returns a reference or a variable as a reference, and nil for any other term.
func refOf(term *ast.Term) ast.Ref {
	switch value := term.Value.(type) {
	case ast.Ref:
		return value
	case ast.Var:
		return ast.Ref{term}
	default:
		return nil
	}
}
