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

// isTest reports whether `policy test` runs the rule, or lists it as skipped.
func (n *node) isTest() bool {
	return slices.ContainsFunc(n.rule.Head.Ref(), func(term *ast.Term) bool {
		return strings.HasPrefix(strings.TrimPrefix(strings.Trim(term.String(), `"`), "todo_"), "test_")
	})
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
			ast.WalkRefs(rule, func(ref ast.Ref) bool {
				if ref.HasPrefix(ast.DefaultRootRef) {
					n.refs = append(n.refs, ref)
				}
				n.readsInput = n.readsInput || ref.HasPrefix(ast.InputRootRef)
				return false
			})
			g.nodes = append(g.nodes, n)
			g.names.add(n)
		}
	}
	return g, nil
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
