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
	src.Folders = []policy.Folder{{Name: "f", Files: map[string][]byte{"a.rego": []byte("package " + rego)}}}
	if strings.Contains(rego, "data.known") {
		src.Folders[0].Files["data.json"] = []byte(`{"$schema": "x", "_comment": "y", "known": {"a": [], "methods": ["CancelTask"], "nets": ["::1", "10.0.0.0/8"]}}`)
	}
	if strings.Contains(rego, "data.freeze") {
		src.Folders[0].Files["data.json"] = []byte(`{"freeze": {}}`)
	}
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

const verifying = "auth: {mode: jwt, schemes: [{jwt: {issuer: 'https://auth.example.com', audience: api}}]}"

func TestFindingsInRules(t *testing.T) {
	for _, c := range [][]string{ // the findings, and then the rules
		{"r1:covered", "deny ", "allow user: a"},
		{"r1:needless_allow", "deny? ", "allow user: a"},
		{"r1:covered", "deny source_ip: {cidr: 10.0.0.0/8}", "allow source_ip: {cidr: 10.1.0.0/16}, team: a"},
		{"", "allow source_ip: {cidr: 10.1.0.0/16}", "deny source_ip: {cidr: 10.0.0.0/8}"},
		{"r1:covered", "deny source_ip: {cidr: [10.0.0.0/9, 10.128.0.0/9]}", "allow source_ip: {cidr: 10.0.0.0/8}"},
		{"r1:covered", "deny source_ip: {not_cidr: 10.0.0.0/8}", "allow source_ip: {cidr: 192.168.0.0/16}"},
		{"", "deny source_ip: {cidr: 0.0.0.0/0}", "allow team: a", "deny "},
		{"r1:covered", "deny user: [a, b]", "allow user: a"},
		{"r1:nearly_covered", "allow user: [a, b]", "deny user: a"},
		{"", "deny user: a", "allow user: [a, b]", "deny "},
		{"r1:covered", "deny team_not: a", "deny team_not: [a, b]"},
		{"", "deny team_not: [a, b]", "deny team_not: a"},
		{"r1:covered", "deny method: [GetTask, CancelTask]", "allow method: tasks/get"},
		{"r1:covered", "deny header: {A: 'x*'}", "deny header: {a: 'xy?*z'}"},
		{"", "deny header: {A: 'x?'}", "deny header: {A: 'x*'}"},
		{"r1:covered", "deny time: {outside: 09:00-17:00}", "allow time: {within: 22:00-06:00, days: sat}"},
		{"", "deny time: {outside: 09:00-17:00}", "allow time: {within: 22:00-06:00, timezone: Asia/Tokyo}", "deny "},
		{"r0:never_matches", "deny source_ip: {cidr: 10.1.0.0/16, not_cidr: 10.0.0.0/8}"},
		{"r0:unknown_agent r0:unknown_method", "deny agent: [echo, ecko], method: [x/own, task/get]"},
		{"r0:send_without_stream", "deny method: SendMessage, team: a"},
		{"", "deny method: SendMessage, team: a", "deny method: message/stream"},
		{"r0:send_without_stream", "deny method: SendMessage, team: a", "allow team: b", "deny "},
		{"r0:unverified_name", "allow user: [a, 'unverified:b']", "deny "},
		{"r0:unverified_name", "deny user_not: 'unverified:b'"},
		{"", "deny user: 'unverified:b'"},
		{"r0:literal_name r0:literal_name", "deny user: '*@x.io', team: 'a, b'"},
		{"", "deny team: 'CN=a,OU=b'"},
		{"", "deny team: ['Sales, EMEA'], user_not: ['Doe, Jo']"},
		{"r0:unreadable_header", "deny header: {Transfer-Encoding: chunked}"},
		{"r0:unreadable_header", "deny header_missing: Transfer-Encoding"},
		{"r0:caller_set_header", "allow header: {X-Admin: 'yes'}, agent: echo", "deny "},
		{"", "allow header: {X-Admin: 'yes'}, team: a", "deny "},
		{"r0:literal_name", "deny team: 'a '"},
		{"r0:never_matches", "deny team: a, team_not: [a, b]"},
		{"r0:never_matches", "allow user: a, user_not: a"},
		{"", "deny user: a, user_not: a"},
		{"r0:never_matches", "deny header: {A: x}, header_missing: a"},
		{"", "deny header: {A: x}, header_missing: [a, b]"},
		{"", "deny user: a", "allow "},
		{"r0:literal_name r0:literal_name", "deny claim: {mail: '*@x.io', sub: 'repo:a/*'}"},
		{"", "deny claim: {permissions: ['*', 'read:*', 'a, b']}"},
		{"r0:literal_name r0:literal_name", "deny header: {User-Agent: ['^curl.*$', '.*bot.*']}"},
		{"", "deny header: {User-Agent: ['Mozilla/5.*', '*$']}"},
		{"", "deny agent: ecko, method: [agents/create, agents/update]"},
		{"r0:unknown_agent r0:unknown_agent r0:unknown_agent", "deny agent: [echo, billing, Echo, '*']"},
	} {
		if got := kindsFor(t, verifying, "lib", c[1:]...); got != c[0] {
			t.Errorf("%q gave %q, want %q", c[1:], got, c[0])
		}
	}
}

func TestFindingsThatDependOnTheConfiguration(t *testing.T) {
	if got := kindsFor(t, "auth: {mode: passthrough}", "lib", "allow user: a", "deny "); got != "r0:unverified_name" {
		t.Errorf("an allow by name, with nobody verified, gave %q", got)
	}
	if got := kindsFor(t, "default_effect: deny", "lib", "deny method: message/send", "allow method: tasks/get"); got != "" {
		t.Errorf("a stream that the default denies gave %q", got)
	}
}

func TestCallersThatNoCredentialCanBe(t *testing.T) {
	const (
		keys     = "auth: {mode: api-key, schemes: [{api_key: {secret: s, subject: ci, teams: ops}}]}"
		prefixed = "auth: {mode: jwt, schemes: [{jwt: {issuer: 'https://auth.example.com', audience: api, prefix: 'p:'}}]}"
	)
	for _, c := range []struct{ auth, possible, impossible string }{
		{"auth: {mode: none}", "deny team_not: a", "deny user: a"},
		{"auth: {mode: passthrough}", "deny user: a", "deny team: a"},
		{"auth: {mode: passthrough}", "allow user_not: a", "allow team_not: a"},
		{keys, "deny user: ci", "deny user: cd"},
		{keys, "deny team: ops", "deny claim: {a: b}"},
		{prefixed, "deny team: 'p:a', claim: {a: b}", "deny team: a"},
		{prefixed, "deny user: 'P:a@x.io'", "deny user: a"},
	} {
		for rule, want := range map[string]string{c.possible: "", c.impossible: "r0:unknown_caller"} {
			if got := kindsFor(t, c.auth, "lib", rule, "deny "); got != want {
				t.Errorf("%s under %s gave %q, want %q", rule, c.auth, got, want)
			}
		}
	}
}

func TestFindingsInRego(t *testing.T) {
	const denies = "sentinel.custom\ndeny contains 1 if "
	for rego, want := range map[string]string{
		denies + `input.request.headers["x-a"] in data.known`:                                          "",
		denies + `data.sentinel.identity.anonymous`:                                                    "",
		denies + `input.caller.subject in data.knwon`:                                                  ":undefined_data",
		denies + `input.request.headers["X-A"]`:                                                        ":unreadable_header",
		denies + `input.request.headers.authorization`:                                                 ":unreadable_header",
		denies + `input.caller.subject in data.known.b`:                                                ":undefined_data",
		denies + `data.sentinel.identity.anonymus`:                                                     ":undefined_data",
		denies + `input.request.header_lines.authorization`:                                            "",
		denies + `input.request.header_lines["X-A"]`:                                                   ":unreadable_header",
		denies + `object.get(input.request.headers, "X-A", "") == "b"`:                                 ":unreadable_header",
		denies + `"a" in object.get(input.caller, "team", [])`:                                         ":unknown_input",
		denies + `"a" in object.get(input.caller, "teams", [])`:                                        "",
		denies + "f(input.caller)\nf(c) if c.claims.any.thing":                                         "",
		denies + "f(input.caller)\nf(c) if c.subjet":                                                   ":unknown_input",
		denies + `input.request.method in {"x/own", "SendMessage"}`:                                    ":unknown_method",
		denies + `{ name := input.agent.name; "ecko" == name }`:                                        ":unknown_agent",
		denies + `input.request.protocol == "jsonrpc"`:                                                 ":never_matches",
		denies + `input.agent.name != "echo"`:                                                          "",
		denies + "not ok\nok contains input.caller.subject":                                            ":never_matches",
		denies + "not ok\ndefault ok := false\nok if helper\nhelper if input.caller.verified":          "",
		denies + "limits[input.agent.name].a\nlimits.echo.a := true":                                   "",
		"authz\ndefault allow := false\nallow if helper\nhelper if input.caller.verified":              ":unread_rule",
		"authz\nallow if input.caller.verified\ntest_it if allow with input as fixture\nfixture := {}": ":unread_rule",
		denies + `data.freeze.on`:                                                                      "",
		denies + `input.request.method in {"message/send", "SendMessage"}`:                             "",
		denies + `"X-Debug" in object.keys(input.request.headers)`:                                     ":unreadable_header",
		denies + `"x-debug" in object.keys(input.request.headers)`:                                     "",
		denies + `input.request.headers["transfer-encoding"]`:                                          ":unreadable_header",
		denies + "not data.sentinel.custom.authz\nauthz.allow if input.caller.verified":                ":never_matches :unread_rule",
		denies + "not data.sentinel.custom.authz.allow\nauthz.allow if input.caller.verified":          "",
		"authz\ntest_accounts contains 1 if input.caller.verified":                                     ":unread_rule",
		"authz\ntest_account if input.caller.verified":                                                 ":unread_rule",
		"authz\ntest_sum if 1 + 1 == 2":                                                                "",
		"sentinal.custom\ndeny contains 1":                                                             ":unused_deny",
	} {
		if got := kindsFor(t, verifying, rego); got != want {
			t.Errorf("%q gave %q, want %q", rego, got, want)
		}
	}
}

func TestRegoThatNeverHolds(t *testing.T) {
	for want, bodies := range map[string][]string{
		":never_matches": {
			`not input.caller.subject`, `not input.caller.teams`, `not input.caller.permissions`, `{ c := input.caller; not c.email }`,
			`data.known.a[input.caller.subject]`, `data.known[input.agent.name][input.caller.subject]`, `{ list := data.known.a; list[input.agent.name] }`,
			`input.request.source_ip == "127.0.0.0/8"`, `input.request.source_ip in data.known.nets`, `input.request.source_ip == "::FFFF:1.2.3.4"`,
			`input.request.local_time.UTC.day == "Sat"`, `endswith(input.request.protocol, "soap")`,
			`{ input.request.method == "tasks/get"; input.request.method == "tasks/cancel" }`,
			"not allow\ndefault allow := true\nallow if input.caller.verified",
			"not known\nknown if input.caller.subject",
			`"password" in input.request.text`, `"others" in input.ownership.tasks`, `input.ownership.tasks[_] == "others"`, `not data.sentinel.rbac`,
			"not decision\ndecision := {\"allow\": input.caller.subject == \"x\"}",
			"not decision\ndefault decision := {}\ndecision := {\"allow\": true} if input.caller.verified",
			"not decision\ndecision := {\"allow\": ok}\ndefault ok := false\nok if input.caller.verified",
			`{ bad := [t | some t in input.caller.teams]; not bad }`,
			`not count(input.caller.teams)`, `not object.get(input.request.headers, "x-mfa", "")`, `not object.get(input.caller, "email", "")`,
			`contains(lower(input.request.text), "DROP TABLE")`, `upper(input.caller.email) == "a"`, `"A" == lower(input.caller.email)`,
			`{ text := lower(input.request.text); some word in ["a", "B"]; startswith(text, word) }`, `lower(input.caller.email) in {"A", "b"}`,
		},
		":unknown_agent": {`input.agent.name == "billing"`},
		":unknown_method": {
			"input.request.method in b\nb := {\"SendMessage\"}", "b[input.request.method]\nb := {\"SendMessage\", \"tasks/get\"}",
			"input.request.method == m\nm := \"SendMessage\"", `{ b := ["SendMessage"]; input.request.method in b }`,
			`{ some m in data.known.methods; input.request.method == m }`, `startswith(input.request.method, "Send")`,
		},
		"": {
			`input.caller.subject == ""`, `count(input.caller.teams) == 0`, `is_null(input.caller.permissions)`, `not input.caller.verified`,
			`not input.caller.claims.a`, `not input.request.headers.a`, `not input.caller.teams[0]`, `not input.request.params`,
			`data.known[input.caller.subject]`, `data.known.a[input.request.params.index]`,
			`input.request.source_ip in {"::1", "10.0.0.1"}`, `startswith(input.request.method, "x/")`,
			`{ input.caller.teams[_] == "a"; input.caller.teams[_] == "b" }`,
			`{ input.caller.subject == "a"; not input.caller.subject == "b" }`,
			`{ input.caller.subject == "a"; count([1 | input.caller.subject == "b"]) == 0 }`,
			"input.request.method in b\nb := {\"SendMessage\", \"message/send\"}",
			"input.request.method == m\ndefault m := \"none\"\nm := \"tasks/get\" if input.caller.verified",
			"not allow\ndefault allow := true\nallow := false if input.caller.verified",
			"limits[input.agent.name]\nlimits := {\"*\": 1}",
			`{ input.request.method != "SendMessage"; input.request.method != "message/send" }`,
			`"a" in input.caller.teams`, `"a" in input.caller.claims.a`, `"other" in input.ownership.tasks`,
			"not decision\ndecision := {\"allow\": true} if input.caller.verified", "not decision\ndecision := {\"a\": input.caller.claims.a}",
			"not decision\ndecision := {} if { s := input.caller.subject; s == \"a\" }", "not team\nteam := t if some t in input.caller.teams",
			"not decision\ndefault decision := false\ndecision := {} if input.caller.verified", "not ok\nok := input.caller.subject == \"x\"",
			`not count(input.caller.teams) > 0`, `not object.get(input.caller.claims, "mfa", "")`, `not object.get(input.request.headers, "x-mfa", false)`,
			`not object.get(input.caller, "verified", "")`, `{ a := input.caller.verified; not a }`,
			`contains(lower(input.request.text), "drop table")`, `contains("ABC def", lower(input.request.text))`, `lower(input.caller.email) in {"A", "a"}`,
			"not enabled\nenabled := true", "not enabled\ndefault enabled := true",
			"{ nameless with input as input.request.params }\nnameless if not input.caller.subject",
			`{ input.request.method == "agents/create"; input.agent.name == "ecko" }`,
		},
	} {
		for _, body := range bodies {
			if got := kindsFor(t, verifying, "sentinel.custom\ndeny contains 1 if "+body); got != want {
				t.Errorf("%q gave %q, want %q", body, got, want)
			}
		}
	}
}

func TestNamesInParams(t *testing.T) {
	for name, want := range map[string]int{"method": 1, "params": 1, "mesage": 1, "taskID": 1, "mesasge": 1, "tenantId": 0, "date": 0, "sessionId": 0, "task_id": 1} {
		rego := "package sentinel.custom\ndeny contains 1 if input.request.params." + name + ` == "x"`
		engine, err := policy.New(t.Context(), policy.SourceAlone(policy.Folder{Name: "f", Files: map[string][]byte{"a.rego": []byte(rego)}}))
		harness.Must(t, err)
		harness.Equal(t, "findings for "+name, len(Check(t.Context(), engine, nil)), want)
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
