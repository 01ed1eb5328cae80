package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// graph says which of the operators' Rego rules read which.
type graph struct {
	nodes []*node
	names *nameTree
}

// node is one definition of a rule.
type node struct {
	rule       *ast.Rule
	path       ast.Ref   // under data, as far as it is constant
	refs       []ast.Ref // all that it reads of data
	readsInput bool
	inTestFile bool
}

func (n *node) name() string { return n.rule.Head.Ref().GroundPrefix().String() }

// isTest reports whether the rule has the name of a test. Outside a test file, one that could be policy is none.
func (n *node) isTest() bool {
	if !n.inTestFile && (!isPlain(n.rule) || n.readsInput) && !usesWith(n.rule) {
		return false
	}
	return slices.ContainsFunc(n.rule.Head.Ref(), func(term *ast.Term) bool {
		return strings.HasPrefix(strings.TrimPrefix(strings.Trim(term.String(), `"`), "todo_"), "test_")
	})
}

func usesWith(rule *ast.Rule) (uses bool) {
	ast.WalkWiths(rule, func(*ast.With) bool {
		uses = true
		return true
	})
	return uses
}

// newGraph has OPA resolve imports and the names within a package, so that each reference starts at data.
func newGraph(custom, tests []*ast.Module) (*graph, *ast.Error) {
	modules := map[string]*ast.Module{}
	for i, module := range slices.Concat(custom, tests) {
		modules[fmt.Sprint(i)] = module
	}
	resolved := ast.NewCompiler().WithOnlyStagesUpTo(ast.StageResolveRefs)
	if resolved.Compile(modules); resolved.Failed() && len(tests) > 0 {
		return nil, resolved.Errors[0]
	}
	g := &graph{names: &nameTree{}}
	for i := range len(modules) {
		module := resolved.Modules[fmt.Sprint(i)]
		for _, rule := range module.Rules {
			n := &node{rule: rule, path: module.Package.Path.Extend(rule.Head.Ref().GroundPrefix()), inTestFile: i >= len(custom)}
			g.nodes = append(g.nodes, n)
			g.names.add(n)
		}
	}
	for _, n := range g.nodes {
		g.findRefs(n)
	}
	return g, nil
}

func (g *graph) findRefs(n *node) {
	ast.NewGenericVisitor(func(x any) bool {
		switch x := x.(type) {
		case *ast.Expr: // a package that stands alone as a condition holds whatever its rules say
			term, isTerm := x.Terms.(*ast.Term)
			return isTerm && len(x.With) == 0 && g.isPackage(refOf(term))
		case ast.Ref:
			if x.HasPrefix(ast.DefaultRootRef) {
				n.refs = append(n.refs, x)
			}
			n.readsInput = n.readsInput || x.HasPrefix(ast.InputRootRef)
		}
		return false
	}).Walk(n.rule)
}

func refOf(term *ast.Term) ast.Ref {
	ref, _ := term.Value.(ast.Ref)
	return ref
}

// isPackage reports whether a reference ends above rules.
func (g *graph) isPackage(ref ast.Ref) bool {
	if !ref.HasPrefix(ast.DefaultRootRef) || !ref.IsGround() {
		return false
	}
	found := g.names.find(ref)
	return len(found) > 0 && !slices.ContainsFunc(found, func(n *node) bool { return len(n.path) <= len(ref) })
}

// reach returns the nodes, and all that they read through the nodes that may be passed.
func (g *graph) reach(from []*node, passes func(*node) bool) map[*node]bool {
	reached, followed := map[*node]bool{}, map[string]bool{}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		if reached[n] || !passes(n) {
			continue
		}
		reached[n] = true
		for _, ref := range n.refs {
			if text := ref.String(); !followed[text] {
				followed[text], queue = true, append(queue, g.names.find(ref)...)
			}
		}
	}
	return reached
}

// nameTree holds nodes by their paths.
type nameTree struct {
	nodes    []*node
	children map[string]*nameTree
}

func (t *nameTree) add(n *node) {
	for _, term := range n.path[1:] {
		key, ok := term.Value.(ast.String)
		if !ok {
			break
		}
		if t.children == nil {
			t.children = map[string]*nameTree{}
		}
		if t.children[string(key)] == nil {
			t.children[string(key)] = &nameTree{}
		}
		t = t.children[string(key)]
	}
	t.nodes = append(t.nodes, n)
}

// find returns the nodes that a reference may read: those on its way, and all below its end.
func (t *nameTree) find(ref ast.Ref) []*node {
	if t == nil {
		return nil
	}
	if len(ref) > 1 {
		ref = ref[1:]
		if key, ok := ref[0].Value.(ast.String); ok {
			return slices.Concat(t.nodes, t.children[string(key)].find(ref))
		}
	}
	found := slices.Clone(t.nodes)
	for _, child := range t.children {
		found = append(found, child.find(ref)...)
	}
	return found
}

// overlap reports whether two references may lead to the same value, or one into the other's.
func overlap(a, b ast.Ref) bool {
	for i := range min(len(a), len(b)) {
		_, aNamed := a[i].Value.(ast.String)
		_, bNamed := b[i].Value.(ast.String)
		if (i == 0 || aNamed && bNamed) && !a[i].Equal(b[i]) {
			return false
		}
	}
	return true
}
