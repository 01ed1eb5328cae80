package lint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/test/harness"
)

// kindsFor lints rules, each written as "effect conditions", and lists the findings as rule:kind.
func kindsFor(t *testing.T, security string, rego string, rules ...string) string {
	t.Helper()
	text := "agents: [{name: echo, url: 'http://127.0.0.1:1', extra_methods: x/own}]\nsecurity:\n  " + security + "\n  policies:\n"
	for i, rule := range rules {
		effect, conditions, _ := strings.Cut(rule, " ")
		text += fmt.Sprintf("    - {name: r%d, effect: %s, conditions: {%s}}\n", i, strings.Replace(effect, "?", ", mode: shadow", 1), conditions)
	}
	cfg, err := config.Parse("sentinel.yaml", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	src := policy.SourceOf(cfg)
	src.Folders = []policy.Folder{{Name: "f", Files: map[string][]byte{"a.rego": []byte("package " + rego), "data.json": []byte(`{"known": []}`)}}}
	engine, err := policy.New(t.Context(), src)
	if err != nil {
		t.Fatal(err)
	}
	var kinds []string
	for _, finding := range Check(t.Context(), engine, cfg) {
		kinds = append(kinds, finding.Rule+":"+string(finding.Kind))
	}
	return strings.Join(kinds, " ")
}

const verifying = "auth: {mode: api-key, schemes: [{type: bearer, api_key: {secret: 0123456789abcdef0123456789abcdef}}]}"

func TestFindingsInRules(t *testing.T) {
	for _, c := range [][]string{ // the findings, and then the rules
		{"r1:covered", "deny ", "allow user: a"},
		{"", "deny? ", "allow user: a"},
		{"r1:covered", "deny source_ip: {cidr: 10.0.0.0/8}", "allow source_ip: {cidr: 10.1.0.0/16}, team: a"},
		{"", "allow source_ip: {cidr: 10.1.0.0/16}", "deny source_ip: {cidr: 10.0.0.0/8}"},
		{"r1:covered", "deny source_ip: {cidr: [10.0.0.0/9, 10.128.0.0/9]}", "allow source_ip: {cidr: 10.0.0.0/8}"},
		{"r1:covered", "deny source_ip: {not_cidr: 10.0.0.0/8}", "allow source_ip: {cidr: 192.168.0.0/16}"},
		{"", "deny source_ip: {cidr: 0.0.0.0/0}", "allow team: a"},
		{"r1:covered", "deny user: [a, b]", "allow user: a"},
		{"r1:nearly_covered", "allow user: [a, b]", "deny user: a"},
		{"", "deny user: a", "allow user: [a, b]"},
		{"r1:covered", "deny team_not: a", "deny team_not: [a, b]"},
		{"", "deny team_not: [a, b]", "deny team_not: a"},
		{"r1:covered", "deny method: [GetTask, CancelTask]", "allow method: tasks/get"},
		{"r1:covered", "deny header: {A: 'x*'}", "deny header: {a: 'xy?*z'}"},
		{"", "deny header: {A: 'x?'}", "deny header: {A: 'x*'}"},
		{"r1:covered", "deny time: {outside: 09:00-17:00}", "allow time: {within: 22:00-06:00, days: sat}"},
		{"", "deny time: {outside: 09:00-17:00}", "allow time: {within: 22:00-06:00, timezone: Asia/Tokyo}"},
		{"r0:never_matches", "deny source_ip: {cidr: 10.1.0.0/16, not_cidr: 10.0.0.0/8}"},
		{"r0:unknown_agent r0:unknown_method", "deny agent: [echo, ecko], method: [x/own, task/get]"},
		{"r0:send_without_stream", "deny method: SendMessage, team: a"},
		{"", "deny method: SendMessage, team: a", "deny method: message/stream"},
		{"r0:send_without_stream", "deny method: SendMessage, team: a", "allow team: b", "deny "},
		{"r0:unverified_name", "allow user: [a, 'unverified:b']"},
		{"r0:unverified_name", "deny user_not: 'unverified:b'"},
		{"", "deny user: 'unverified:b'"},
		{"r0:literal_name r0:literal_name", "deny user: '*@x.io', team: 'a, b'"},
		{"", "deny team: 'CN=a,OU=b'"},
		{"r0:caller_set_header", "allow header: {X-Admin: 'yes'}, agent: echo"},
		{"", "allow header: {X-Admin: 'yes'}, team: a"},
	} {
		if got := kindsFor(t, verifying, "lib", c[1:]...); got != c[0] {
			t.Errorf("%q gave %q, want %q", c[1:], got, c[0])
		}
	}
}

func TestFindingsThatDependOnTheConfiguration(t *testing.T) {
	if got := kindsFor(t, "auth: {mode: passthrough}", "lib", "allow user: a"); got != "r0:unverified_name" {
		t.Errorf("an allow by name, with nobody verified, gave %q", got)
	}
	if got := kindsFor(t, "default_effect: deny", "lib", "deny method: message/send", "allow method: tasks/get"); got != "" {
		t.Errorf("a stream that the default denies gave %q", got)
	}
}

func TestFindingsInRego(t *testing.T) {
	const denies = "sentinel.custom\ndeny contains 1 if "
	for rego, want := range map[string]string{
		denies + `input.request.headers["x-a"] in data.known`: "",
		denies + `data.sentinel.identity.anonymous`:           "",
		denies + `input.caller.subject in data.knwon`:         ":undefined_data",
		denies + `input.request.headers["X-A"]`:               ":unreadable_header",
		denies + `input.request.headers.authorization`:        ":unreadable_header",
		"sentinal.custom\ndeny contains 1":                    ":unused_deny",
	} {
		if got := kindsFor(t, verifying, rego); got != want {
			t.Errorf("%q gave %q, want %q", rego, got, want)
		}
	}
}

func BenchmarkTenThousandRules(b *testing.B) {
	cfg, err := config.Parse("sentinel.yaml", []byte("policies:\n"+harness.MixedRules(10_000, 6)), nil)
	if err != nil {
		b.Fatal(err)
	}
	engine, err := policy.New(b.Context(), policy.SourceOf(cfg))
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		Check(b.Context(), engine, cfg)
	}
}
