package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func toolsProject(t *testing.T, more ...string) string {
	t.Helper()
	return policyProject(t, append([]string{
		"sentinel.yaml", "agents: [{name: echo, url: 'http://127.0.0.1:1'}]\nsecurity: {policy_dir: policy}",
		"policy/rules.yaml", `policies:
  - name: office
    effect: allow
    conditions:
      team: eng
      source_ip: {cidr: 10.0.0.0/8}
  - name: old-client
    effect: deny
    conditions: {header: {User-Agent: Old*}}
  - name: night
    effect: deny
    conditions: {time: {within: 22:00-06:00, timezone: Asia/Tokyo}}
`,
		"policy/custom.rego", "package sentinel.custom\ndeny contains \"banned\" if input.caller.subject in data.banned",
		"policy/data.json", `{"banned": ["mallory"]}`,
	}, more...)...)
}

const tokyoNight, tokyoNoon = "2026-03-02T23:00:00+09:00", "2026-03-02T12:00:00+09:00"

func TestPolicyEvalExplains(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t)
	call := []string{"policy", "eval", "--user", "al", "--team", "eng", "--agent", "echo", "--method", "SendMessage", "--ip", "192.0.2.1", "--time", tokyoNight}
	text := h.Run(t, dir, call...).Want(t, 1, `deny by rule "night"`, "rules.yaml:10:5", `"office"`, "fails source_ip.cidr: [10.0.0.0/8]", "fails header.User-Agent")
	h.Lacks(t, text.Stdout, "fails team")

	result := h.ParseJSON(h.Run(t, dir, append(call, "--json", "--header", "user-agent: Old/1", "--header", "Cookie: hush", "policy")...).Want(t, 1).Stdout)
	h.Equal(t, "the result", []string{
		result.Text("allow"), result.Text("rule"), result.Text("position", "line"), result.Text("earlier", 0, "failed", 0, "position", "line"),
		result.Text("input", "request", "method"), result.Text("input", "request", "time"),
	}, []string{"false", "old-client", "7", "6", "message/send", "2026-03-02T14:00:00Z"})
	h.Lacks(t, result.Text(), "hush")
	h.Run(t, dir, append(call, "--ip", "10.0.0.1")...).Want(t, 0, `allow by rule "office"`)
	h.Run(t, dir, append(call, "--role", "viewer")...).Want(t, 1, "deny by RBAC: missing permission agents.invoke")
}

func TestPolicyEvalJudgesTheRegistrysMethodsAsTheRegistryDoes(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "sentinel.yaml", `agents: [{name: echo, url: 'http://127.0.0.1:1', extra_methods: agents/list}]
security: {default_effect: deny}`)
	eval := func(method string) h.Result {
		return h.Run(t, dir, "policy", "eval", "--user", "al", "--method", method)
	}
	eval("agents/delete").Want(t, 1, "missing permission agents.delete")
	eval("agents/get").Want(t, 0, "allow by default")
	eval("agents/list").Want(t, 1, "deny by default") // the agent's own method
}

func TestPolicyToolsRefuseBadInput(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t, "broken/a.rego", "package sentinel.custom\ndeny contains 1 if input.calller", "empty/README.md", "", "cut.gz", "\x1f\x8b\x08")
	for args, cause := range map[string]string{
		"eval --ip 10.1":            "not an IP address",
		"eval --time noon":          "not a time",
		"eval --agent ecko":         `did you mean "echo"`,
		"eval --method tasks/gett":  `did you mean "tasks/get"`,
		"eval --header nocolon":     "Name: value",
		"eval --team eng":           "name a user",
		"eval --user a --claims []": "a JSON object",
		"lint broken":               "a.rego:2:20: undefined ref: input.calller",
		"lint empty":                "holds no rule files",
		"lint sentinel.yaml":        "--config",
		"test nowhere":              "nowhere",
		"compile":                   "required",
		"compile -o policy/out":     "is in the policy folder",
		"diff nowhere.log":          "nowhere.log",
		"diff cut.gz":               "unexpected EOF",
		"diff policy":               "name an audit log",
		"lnt":                       "unknown command",
	} {
		h.Run(t, dir, append([]string{"policy"}, strings.Fields(args)...)...).Want(t, 2, cause)
	}
}

func TestStockOPAAgreesWithTheCompiledPolicy(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t, "policy/stale.rego", "package sentinel.custom\ndeny contains \"stale\"", "mine/data.json", "{}")
	h.Run(t, dir, "policy", "compile", "-o", "mine").Want(t, 2, "is not compiled policy")
	h.Run(t, dir, "policy", "compile", "-o", "out").Want(t, 0)
	h.Must(t, os.Remove(filepath.Join(dir, "policy", "stale.rego")))
	h.Lacks(t, h.Run(t, dir, "policy", "compile", "-o", "out", "--json").Want(t, 0, "custom.rego").Stdout, "stale")

	for flags, rule := range map[string]string{
		"--user al --team eng --ip 10.0.0.1": "office", "--header User-Agent:Old": "old-client", "--time " + tokyoNight: "night",
		"--user mallory": "sentinel.custom", "--user al": "",
	} {
		wantStockOPAToAgree(t, dir, rule, strings.Fields(flags)...)
	}
}

func TestStockOPAAgreesOnRulesThatReadTheMessage(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t,
		"policy/refunds.yaml", "policies: [{name: large, effect: deny, conditions: {data: {amount: {above: 100}}}}]",
		"policy/words.rego", "package sentinel.custom\ndeny contains \"rude\" if input.request.message.parts[_].text == \"rude\"")
	h.Run(t, dir, "policy", "compile", "-o", "out").Want(t, 0)

	for part, rule := range map[string]string{
		`{"data": {"amount": 101}}`: "large", `{"data": {"amount": "9"}}`: "large", `{"data": {"amount": 100}}`: "",
		`{"text": "rude"}`: "sentinel.custom", `{"text": "kind"}`: "",
	} {
		body := `{"message": {"messageId": "m", "role": "ROLE_USER", "parts": [` + part + `]}}`
		wantStockOPAToAgree(t, dir, rule, "--user", "al", "--path", "/message:send", "--body", body)
	}
}

// wantStockOPAToAgree judges a call with `policy eval`, and its input with OPA and the Rego in dir/out.
func wantStockOPAToAgree(t *testing.T, dir, rule string, flags ...string) {
	t.Helper()
	call := strings.Join(flags, " ")
	ours := h.ParseJSON(h.Run(t, dir, append([]string{"policy", "eval", "--json", "--time", tokyoNoon}, flags...)...).Stdout)
	input := h.WriteFile(t, dir, "input.json", ours.Text("input"))
	opa := exec.CommandContext(t.Context(), filepath.Join(h.Root(), "bin", "opa"), "eval", "-f", "raw", "-d", filepath.Join(dir, "out"), "-i", input, "data.sentinel.decision")
	theirs := h.ParseJSON(h.RunCommand(t, opa).Want(t, 0).Stdout)
	h.Equal(t, call+": the rule", ours.Text("rule"), rule)
	for _, key := range []string{"allow", "rule", "detail", "decided_by"} {
		h.Equal(t, call+": "+key, theirs.Get(key), ours.Get(key))
	}
}

func TestPolicyTestRunsCasesAndRego(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t, "policy/a_test.yaml", `cases:
  - {name: at night, request: {time: "`+tokyoNight+`"}, expect: deny, rule: night}
  - {request: {user: mallory}, expect: deny, reason: ban}`,
		"policy/b_test.yaml", "default_effect: deny\ncases: [{request: {}, expect: deny, rule: ''}]",
		"policy/a_test.rego", "package t\ntest_good if data.banned == [\"mallory\"]")
	passed := h.Run(t, dir, "policy", "test").Want(t, 0, "4 passed, 0 failed", `rules.yaml:2:5: no case reached the rule "office"`)
	h.Lacks(t, passed.Stdout, `"night"`)
	h.Run(t, dir, "policy", "test", "--strict").Want(t, 1)

	h.WriteFile(t, dir, "policy/c_test.rego", "package t\ntest_bad if data.banned == []")
	h.WriteFile(t, dir, "policy/c_test.yaml", `cases:
  - {name: effect, request: {user: mallory}, expect: allow}
  - {name: rule, request: {user: mallory}, expect: deny, rule: night}
  - {name: reason, request: {user: mallory}, expect: deny, reason: late}
  - {name: shadow, request: {user: mallory}, expect: deny, shadow_rule: night}`)
	h.Run(t, dir, "policy", "test", "policy").Want(t, 1, "c_test.yaml:2:5: FAIL effect: expected allow, got deny", "c_test.rego:2:1: FAIL test_bad")
	h.Equal(t, "failed", h.ParseJSON(h.Run(t, dir, "policy", "test", "--json").Stdout).Text("failed"), "5")

	h.WriteFile(t, dir, "policy/c_test.yaml", "cases: [{request: {usr: al}}]")
	h.Run(t, dir, "policy", "test").Want(t, 2, `did you mean "user"`, "a case needs expect")
}

func TestPolicyLintNamesBothRules(t *testing.T) {
	t.Parallel()
	dir := toolsProject(t)
	h.Run(t, dir, "policy", "lint").Want(t, 1, `the team "eng", which no caller can have`)
	h.WriteFile(t, dir, "sentinel.yaml", "agents: [{name: echo, url: 'http://127.0.0.1:1'}]\n"+jwtMode(h.NewIssuer(t), "")+"  policy_dir: policy")
	h.Run(t, dir, "policy", "lint").Want(t, 0)
	h.WriteFile(t, dir, "policy/site.yaml", "policies:\n  - {name: lab, effect: deny, conditions: {team: eng, agent: ecko, source_ip: {cidr: 10.9.0.0/16}}}")
	said := []string{`site.yaml:2:5: rule "lab" can never decide: rule "office"`, "rules.yaml:2:5", `"ecko"`}
	h.Run(t, dir, "policy", "lint").Want(t, 1, said...)
	h.Contains(t, h.Run(t, dir, "validate").Want(t, 0, "rules: 4").Stderr, said...)
	first := h.JSON{Value: h.ParseJSON(h.Run(t, dir, "policy", "lint", "--json", "policy").Want(t, 1).Stdout).Get("findings", 0)}
	h.Equal(t, "the finding", []string{first.Text("kind"), first.Text("rule"), first.Text("other_rule")}, []string{"covered", "lab", "office"})

	h.WriteFile(t, dir, "policy/site.yaml", "policies: [{name: lab}]")
	h.Run(t, dir, "validate").Want(t, 1, "site.yaml:1:12", "needs an effect")
}
