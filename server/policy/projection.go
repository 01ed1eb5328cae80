package policy

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// projection is the part of a JSON value that the policy can read. A nil one is none of it.
type projection struct {
	whole bool
	named map[string]*projection
	rest  *projection // of an object's other members, and of an array's elements
}

// projectionOf returns what the reads need of the value at a path.
func projectionOf(all []reads.Read, path ast.Ref) *projection {
	for _, step := range path {
		all = readsBelow(all, step)
	}
	if len(all) == 0 {
		return nil
	}
	if slices.ContainsFunc(all, func(read reads.Read) bool { return read.Whole && len(read.Path) == 0 }) {
		return &projection{whole: true}
	}
	p := &projection{named: map[string]*projection{}, rest: projectionOf(all, ast.Ref{ast.NullTerm()})}
	for _, read := range all {
		if len(read.Path) == 0 {
			continue
		}
		if name, ok := read.Path[0].Value.(ast.String); ok && p.named[string(name)] == nil {
			p.named[string(name)] = projectionOf(all, read.Path[:1])
		}
	}
	return p
}

// readsBelow returns the reads that reach one step down, with their paths from there.
func readsBelow(all []reads.Read, step *ast.Term) (below []reads.Read) {
	for _, read := range all {
		if len(read.Path) == 0 {
			if read.Whole {
				below = append(below, read)
			}
		} else if _, named := read.Path[0].Value.(ast.String); !named || read.Path[0].Equal(step) {
			below = append(below, reads.Read{Path: read.Path[1:], Whole: read.Whole})
		}
	}
	return below
}

func (p *projection) member(name string) *projection {
	if named := p.named[name]; named != nil {
		return named
	}
	return p.element()
}

func (p *projection) element() *projection {
	if p.whole {
		return p
	}
	return p.rest
}

// project narrows the fields that hold a call's content to what the reads need.
func (s selection) project(all []reads.Read) {
	for _, f := range s {
		if f.isPerCall() {
			f.keys.projection = projectionOf(all, ast.MustParseRef("input."+f.path()))
		}
	}
}

// wanted is the projection, or else the whole.
func (k *keys) wanted() *projection {
	if k.projection == nil {
		return &projection{whole: true}
	}
	return k.projection
}

// readsBehindMatches returns what the YAML conditions on a message read of the input.
func (e *Engine) readsBehindMatches() []reads.Read {
	return e.readsBehind(reads.New(e.compiled, nil), e.compiled.GetRulesExact(ast.MustParseRef(contentMatches)))
}

// readsBehindCustom returns what the operators' Rego reads of the input, also through Sentinel's own rules.
func (e *Engine) readsBehindCustom(modules []*ast.Module) []reads.Read {
	return e.readsBehind(reads.New(e.compiled, modules), rulesOf(modules))
}

func (e *Engine) readsBehind(analysis *reads.Analysis, rules []*ast.Rule) (all []reads.Read) {
	for _, rule := range e.rulesBehind(rules...) {
		all = append(all, analysis.Of(rule)...)
	}
	return all
}
