package policy

import (
	"bytes"
	"context"
	"reflect"
	"slices"

	"github.com/sentinel/sentinel/compiler"
)

// Renew is New, but compiles nothing that e, which may be nil, has compiled already. It returns e itself
// for the same source, and an engine that shares e's program and data if the configuration's rules have only moved.
func (e *Engine) Renew(ctx context.Context, src Source) (*Engine, error) {
	if e == nil || !reflect.DeepEqual(settingsOf(src), settingsOf(e.source)) || src.DefaultEffect != e.source.DefaultEffect ||
		!reflect.DeepEqual(src.Folders, e.source.Folders) {
		return New(ctx, src)
	}
	if reflect.DeepEqual(src.Rules, e.source.Rules) {
		return e, nil
	}
	if moved := e.withMovedRules(ctx, src); moved != nil {
		return moved, nil
	}
	return New(ctx, src)
}

// withMovedRules returns nil unless src's rules compile to the very Rego that e's did.
func (e *Engine) withMovedRules(ctx context.Context, src Source) *Engine {
	if !slices.EqualFunc(src.Rules, e.source.Rules, func(a, b compiler.Rule) bool { return a.Name == b.Name && a.YAML == b.YAML }) {
		return nil
	}
	if revision, err := revisionOf(src); err != nil || revision != e.revision {
		return nil
	}
	named := make(map[string]compiler.Rule, len(src.Rules))
	for _, rule := range src.Rules {
		named[rule.Name] = rule
	}
	moved := *e
	moved.source.Rules, moved.rules = src.Rules, slices.Clone(e.rules)
	for rank, rule := range moved.rules {
		if renewed, ok := named[rule.Name]; ok {
			moved.rules[rank] = renewed
		}
	}
	if program, err := compiler.Compile(moved.rules, e.CompilerOptions()); err != nil || !bytes.Equal(program.Rego, e.program.Rego) {
		return nil
	}
	moved.deferConditions(ctx) // e's own would keep e alive
	return &moved
}
