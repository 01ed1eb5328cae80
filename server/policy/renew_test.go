package policy

import "testing"

func TestRenewCompilesOnlyWhatHasChanged(t *testing.T) {
	const rules = "- {name: a, effect: deny, conditions: {user: bob}}"
	source := func(rules, data string) Source {
		src := sourceFor(t, rules)
		src.Folders = []Folder{folderOf("f", "data.json", data)}
		return src
	}
	first := newEngine(t, source(rules, "{}"))
	renew := func(src Source) *Engine {
		next, err := first.Renew(t.Context(), src)
		must(t, err)
		return next
	}
	if renew(source(rules, "{}")) != first {
		t.Error("the same source gave another engine")
	}
	moved := renew(source("\n\n"+rules, "{}"))
	if moved.compiled != first.compiled || moved.Rules()[0].Position.Line != 3 || first.Rules()[0].Position.Line != 1 {
		t.Error("rules that moved were compiled again, or are shown at the wrong line")
	}
	changes := map[string]func(*Source){
		"rules":       func(s *Source) { s.Rules = sourceFor(t, "- {name: a, effect: deny, conditions: {user: eve}}").Rules },
		"data":        func(s *Source) { s.Folders = source(rules, `{"a":1}`).Folders },
		"effect":      func(s *Source) { s.DefaultEffect = "deny" },
		"roles":       func(s *Source) { s.Roles = map[string][]string{"viewer": nil} },
		"permissions": func(s *Source) { s.DefaultPermissions = nil },
		"scopes":      func(s *Source) { s.Scopes = "limit" },
		"tasks":       func(s *Source) { s.Tasks.Unknown = "allow" },
	}
	for what, change := range changes {
		src := source(rules, "{}")
		if change(&src); renew(src).compiled == first.compiled {
			t.Errorf("a change of %s was not compiled", what)
		}
	}
}
