package compiler

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"

	"github.com/sentinel/sentinel/rego"
)

// What the Rego decides is tested in server/policy. These tests are about its form.

var update = flag.Bool("update", false, "rewrite testdata/rules.rego")

func mustCompile(t *testing.T, text string) *Program {
	t.Helper()
	program, err := Compile(mustParse(t, text), Options{DefaultEffect: Deny, Method: func(name string) string { return name }})
	if err != nil {
		t.Fatal(err)
	}
	return program
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestTheSameRulesGiveTheSameBytes(t *testing.T) {
	rules := string(readFile(t, "testdata/rules.yaml"))
	if *update {
		if err := os.WriteFile("testdata/rules.rego", mustCompile(t, rules).Rego, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for range 10 {
		program := mustCompile(t, rules)
		if !bytes.Equal(program.Rego, readFile(t, "testdata/rules.rego")) {
			t.Fatalf("this differs from testdata/rules.rego; to accept it, run with -update:\n%s", program.Rego)
		}
		if !slices.Equal(program.Headers, []string{"user-agent", "x-team-id"}) || !slices.Equal(program.Zones, []string{"America/New_York"}) {
			t.Fatalf("the program reads %v and %v", program.Headers, program.Zones)
		}
	}
}

func TestTheRegoIsFormattedAndStrictlyValid(t *testing.T) {
	var manyRules, manyValues strings.Builder
	for i := range 40 {
		fmt.Fprintf(&manyRules, "- {name: r%d, effect: deny, conditions: {agent: a%d}}\n", i, i)
		fmt.Fprintf(&manyValues, "V%d, ", i)
	}
	sources := []string{"[]", manyRules.String(), string(readFile(t, "testdata/rules.yaml"))}
	for _, conditions := range []string{ // each alone, since each needs its own imports
		"", "user: a", "team_not: a", "method: a", "claim: {in.with: a}", "header: {X-A: a}", "header_missing: X-A",
		"source_ip: {cidr: '::/0'}", "source_ip: {not_cidr: ['::1', '8000::1']}", "time: {days: sat}", "time: {outside: 00:00-24:00}",
		"user: [" + manyValues.String() + "]", "method: [" + manyValues.String() + "]",
	} {
		sources = append(sources, "- {name: r, effect: allow, conditions: {"+conditions+"}}")
	}
	handwritten, err := rego.Modules()
	if err != nil {
		t.Fatal(err)
	}
	for _, source := range sources {
		text := mustCompile(t, source).Rego
		if formatted, err := format.Source("rules.rego", text); err != nil || !bytes.Equal(formatted, text) {
			t.Fatalf("opa fmt (%v) changes\n%s\nto\n%s", err, text, formatted)
		}
		modules := map[string]*ast.Module{"rules.rego": ast.MustParseModule(string(text))}
		for path, text := range handwritten {
			modules[path] = ast.MustParseModule(string(text))
		}
		strict := ast.NewCompiler().WithStrict(true)
		if strict.Compile(modules); strict.Failed() {
			t.Errorf("%v\n%s", strict.Errors, text)
		}
	}
}

func TestAnUnknownDefaultEffectIsRefused(t *testing.T) {
	if _, err := Compile(nil, Options{DefaultEffect: "maybe"}); err == nil {
		t.Error("it compiled")
	}
}
