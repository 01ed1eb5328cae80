package compiler

import (
	"errors"
	"slices"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// FuzzRules: rules are refused with a position, or compile to Rego in which their text is only ever a string.
func FuzzRules(f *testing.F) {
	f.Add(`[{name: "a\"}\nallow := true #", effect: deny, conditions: {user: ["\\", "` + "`" + `"], header: {X-A: "a*b?"}}}]`)
	f.Add(`[{name: n, priority: 2, effect: allow, conditions: {source_ip: {cidr: [10.0.0.0/8], not_cidr: "::1"}, team_not: t, claim: {a.b: [1, x]}}}]`)
	f.Add("- name: t\n  effect: deny\n  conditions:\n    time: {outside: 22:00-06:00, days: [sat], timezone: Europe/Paris}\n    method: tasks/get\n    agent: a\n    header_missing: X-B\n")
	f.Fuzz(func(t *testing.T, text string) {
		rules, err := parse(text)
		if err != nil {
			if problems, _ := errors.AsType[yamldoc.Problems](err); len(problems) == 0 || problems[0].Position.Line < 1 {
				t.Fatalf("%v has no position", err)
			}
			return
		}
		program := mustCompile(t, text)
		if _, err := ast.ParseModule("rules.rego", string(program.Rego)); err != nil {
			t.Fatalf("%v in\n%s", err, program.Rego)
		}
		for rank, rule := range rules.Ordered() {
			module, err := ast.ParseModule("rule.rego", "package rule\nimport future.keywords.or\n"+program.Rule(rank))
			if err != nil {
				t.Fatalf("%v in\n%s", err, program.Rule(rank))
			}
			want := ast.ArrayTerm(ast.IntNumberTerm(rank), ast.StringTerm(rule.Name), ast.StringTerm(string(rule.Effect)))
			if slices.ContainsFunc(module.Rules, func(r *ast.Rule) bool { return r.Head.Key != nil && !r.Head.Key.Equal(want) }) {
				t.Errorf("the rule %q gives another result than its own:\n%s", rule.Name, program.Rule(rank))
			}
		}
	})
}
