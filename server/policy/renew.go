package policy

import (
	"bytes"
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/sentinel/sentinel/compiler"
)

// Renew is New, but compiles nothing that e, which may be nil, has compiled already. It returns e itself
// for the same source. If the configuration's rules have only moved, or only tests have changed, the
// new engine shares e's program and data.
func (e *Engine) Renew(ctx context.Context, src Source) (*Engine, error) {
	if e == nil || !reflect.DeepEqual(settingsOf(src), settingsOf(e.source)) || src.DefaultEffect != e.source.DefaultEffect ||
		!slices.EqualFunc(src.Folders, e.source.Folders, decideAlike) || !screenAlike(src, e.source) || !reflect.DeepEqual(src.Quotas, e.source.Quotas) {
		return New(ctx, src)
	}
	if reflect.DeepEqual(src.Rules, e.source.Rules) && reflect.DeepEqual(src.Folders, e.source.Folders) {
		return e, nil
	}
	if shared := e.sharedWith(ctx, src); shared != nil {
		return shared, nil
	}
	return New(ctx, src)
}

func screenAlike(a, b Source) bool {
	return reflect.DeepEqual(a.ContentRules, b.ContentRules) && reflect.DeepEqual(a.Detectors, b.Detectors) && slices.Equal(a.Checkers, b.Checkers) && a.Partial == b.Partial
}

func decideAlike(a, b Folder) bool {
	deciding := func(folder Folder) map[string][]byte {
		files := maps.Clone(folder.Files)
		maps.DeleteFunc(files, func(file string, _ []byte) bool { return IsTest(file) })
		return files
	}
	return a.Name == b.Name && a.Revision == b.Revision && a.Dir == b.Dir && maps.EqualFunc(deciding(a), deciding(b), bytes.Equal)
}

// sharedWith returns nil unless src's rules compile to the very Rego that e's did.
func (e *Engine) sharedWith(ctx context.Context, src Source) *Engine {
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
	moved.source, moved.rules = src, slices.Clone(e.rules)
	for rank, rule := range moved.rules {
		if renewed, ok := named[rule.Name]; ok {
			moved.rules[rank] = renewed
		}
	}
	if program, err := compiler.CompileWithContent(moved.rules, e.contentRules, e.CompilerOptions()); err != nil || !bytes.Equal(program.Rego, e.program.Rego) {
		return nil
	}
	moved.deferConditions(ctx) // e's own would keep e alive
	return &moved
}
