package reads

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// scope is one rule's variables, and what it reads through them.
type scope struct {
	analysis *Analysis
	visitor  *ast.GenericVisitor
	// aliases has what each variable was set to. An argument is set to its index.
	aliases map[ast.Var][]ast.Ref
	reads   []Read // in the end, each starts at input or at the index of an argument
	at      *ast.Location
}

func newScope(analysis *Analysis, rule *ast.Rule) *scope {
	s := &scope{analysis: analysis, aliases: map[ast.Var][]ast.Ref{}, at: rule.Location}
	s.visitor = ast.NewGenericVisitor(s.visit)
	for i, argument := range rule.Head.Args {
		index := ast.Ref{ast.IntNumberTerm(i)}
		if name, ok := argument.Value.(ast.Var); ok {
			s.alias(name, index)
		} else { // a pattern, which is compared
			s.read(index, true)
			s.walk(argument)
		}
	}
	s.walk(rule.Head.Ref()[1:]...)
	s.walk(rule.Head.Key, rule.Head.Value)
	s.visitor.Walk(rule.Body)

	// To set a variable twice is to compare the two values.
	for name, refs := range s.aliases {
		if len(refs) > 1 {
			delete(s.aliases, name)
			for _, ref := range refs {
				s.read(ref, true)
			}
		}
	}
	found, seen := s.reads, map[string]int{}
	s.reads = nil
	for _, read := range found {
		if read.Path = s.resolve(read.Path); read.Path == nil {
			continue
		}
		if i, again := seen[read.Path.String()]; again {
			s.reads[i].Whole = s.reads[i].Whole || read.Whole
		} else {
			seen[read.Path.String()], s.reads = len(s.reads), append(s.reads, read)
		}
	}
	return s
}

// resolve follows aliases back to the input or an argument, and returns nil for what comes from elsewhere.
func (s *scope) resolve(ref ast.Ref) ast.Ref {
	for steps := 0; len(ref) > 0 && steps <= len(s.aliases); steps++ {
		name, isVar := ref[0].Value.(ast.Var)
		if _, isArgument := ref[0].Value.(ast.Number); isArgument || ref.HasPrefix(ast.InputRootRef) {
			return ref
		}
		if !isVar || s.aliases[name] == nil {
			break
		}
		ref = slices.Concat(s.aliases[name][0], ref[1:])
	}
	return nil
}

func (s *scope) read(ref ast.Ref, whole bool) {
	s.reads = append(s.reads, Read{ref, whole, s.at})
}

func (s *scope) alias(name ast.Var, ref ast.Ref) {
	s.aliases[name] = append(s.aliases[name], ref)
	s.reach(ref)
}

// reach notes that a value is looked up, without being read.
func (s *scope) reach(ref ast.Ref) {
	s.read(ref, false)
	s.walk(ref[1:]...)
}

func (s *scope) walk(terms ...*ast.Term) {
	for _, term := range terms {
		if term != nil {
			s.visitor.Walk(term)
		}
	}
}

// visit reports whether it has dealt with all that is below node.
func (s *scope) visit(node any) bool {
	switch node := node.(type) {
	case *ast.Expr:
		s.at = cmp.Or(node.Location, s.at)
		return len(node.With) == 0 && s.follow(node)
	case ast.Var:
		s.read(ast.Ref{ast.NewTerm(node)}, true)
	case ast.Ref:
		s.read(node, true)
		if _, isVar := node[0].Value.(ast.Var); isVar {
			s.walk(node[1:]...)
			return true
		}
	}
	return false
}

// follow deals with an expression that only hands a value on, and reports whether expr is one.
func (s *scope) follow(expr *ast.Expr) bool {
	if every, ok := expr.Terms.(*ast.Every); ok {
		element, isVar := every.Value.Value.(ast.Var)
		domain := refOf(every.Domain)
		if !isVar || domain == nil {
			return false
		}
		s.alias(element, domain.Append(ast.VarTerm(ast.WildcardPrefix)))
		s.walk(every.Key)
		s.visitor.Walk(every.Body)
		return true
	}
	switch {
	case !expr.IsCall():
		return false
	case expr.IsEquality():
		name, isVar := expr.Operand(0).Value.(ast.Var)
		ref := refOf(expr.Operand(1))
		if !isVar || ref == nil || expr.Negated {
			return false
		}
		s.alias(name, ref)
		return true
	case s.analysis.mocked:
		return false
	case expr.Operator().Equal(ast.ObjectGet.Ref()):
		return !expr.Negated && s.followGet(expr.Operands())
	default:
		return s.followCall(expr)
	}
}

// followGet deals with object.get(object, key, fallback, result).
func (s *scope) followGet(operands []*ast.Term) bool {
	if len(operands) != 4 {
		return false
	}
	path := refOf(operands[0])
	result, isVar := operands[3].Value.(ast.Var)
	if path == nil || !isVar {
		return false
	}
	switch key := operands[1].Value.(type) {
	case ast.String:
		path = path.Append(operands[1])
	case *ast.Array:
		key.Foreach(func(step *ast.Term) { path = path.Append(step) })
	default: // a variable may hold a path of any length
		return false
	}
	s.alias(result, path)
	s.walk(operands[2])
	return true
}

// followCall takes over what a function of the policy reads of each argument.
func (s *scope) followCall(expr *ast.Expr) bool {
	definitions := s.analysis.compiled.GetRulesExact(expr.Operator())
	if len(definitions) == 0 {
		return false
	}
	for i, operand := range expr.Operands() {
		passed, index := refOf(operand), ast.IntNumberTerm(i)
		if passed == nil || i >= len(definitions[0].Head.Args) {
			s.walk(operand)
			continue
		}
		s.reach(passed)
		for _, rule := range definitions {
			for ; rule != nil; rule = rule.Else {
				for _, read := range s.analysis.scopeOf(rule).reads {
					if read.Path[0].Equal(index) {
						s.reads = append(s.reads, Read{slices.Concat(passed, read.Path[1:]), read.Whole, read.At})
					}
				}
			}
		}
	}
	return true
}
