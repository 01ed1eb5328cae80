package e2e

import (
	"html"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const allowRules = "\ndefault allow := false\n\nallow if input.caller.subject == \"alice\"\n"

// ineffective is a file that loads and does nothing, with the kind of its finding and a part of the cure.
type ineffective struct{ file, text, kind, cure string }

func ineffectiveFiles() []ineffective {
	const custom = "package sentinel.custom\n"
	rule := func(name, effect, conditions string) string {
		return "policies: [{name: " + name + ", effect: " + effect + ", conditions: {" + conditions + "}}]"
	}
	return []ineffective{
		{"allow.rego", custom + allowRules, "unread_rule", `deny contains "not allowed" if not allow`},
		{"sub/authz.rego", "package authz" + allowRules, "unread_rule", "if not data.authz.allow"},
		{"misspelt.rego", custom + `denny contains "no" if input.caller.subject == "bob"`, "unread_rule", `did you mean "deny"`},
		{"violation.rego", "package main\nviolation contains \"no\" if input.caller.verified", "unread_rule", "some reason in data.main.violation"},
		{"below.rego", "package sentinel.custom.teams\ndeny contains \"no\" if input.caller.verified", "unused_deny", "data.sentinel.custom.teams.deny"},
		{"boolean.rego", "package lib\ndeny if input.caller.verified\nused := \"nobody\"", "unused_deny", `deny contains "reason" if data.lib.deny`},
		{"typo.rego", custom + `deny contains "no" if input.caller.subject in {data.lib.used, data.lib.usde}`, "undefined_data", "data.lib.usde"},
		{"field.rego", custom + `deny contains "no" if "x" in object.get(input.caller, "team", [])`, "unknown_input", `did you mean "teams"`},
		{"params.rego", custom + `deny contains "no" if input.request.params.metdata.tier`, "unknown_input", `did you mean "metadata"`},
		{"spelling.rego", custom + `deny contains "no" if input.request.params.message.parts[_].data.amount > 100`, "dialect_spelling", "read input.request.message"},
		{"kind.rego", custom + `deny contains "no" if input.request.message.parts[_].kind == "files"`, "never_matches", `did you mean "file"`},
		{"partless.yaml", rule("partless", "deny", "method: [tasks/get], part: [file]"), "never_matches", "no call meets all of its conditions"},
		{"method.rego", custom + `deny contains "no" if input.request.method == "CancelTask"`, "unknown_method", `did you mean "tasks/cancel"`},
		{"header.rego", custom + `deny contains "no" if input.request.header_lines["X-Tag"]`, "unreadable_header", "lower case"},
		{"pen_test.rego", custom + `deny contains "no" if input.caller.verified`, "unused_test", "rename the file"},
		{"ab_test.yaml", rule("ab", "deny", ""), "unused_test", "rename it"},
		{"rules.json", `{"policies": []}`, "ignored_file", "NAME.yaml"},
		{"deny.rego.txt", custom, "ignored_file", "NAME.rego"},
		{".hidden.yaml", rule("hidden", "deny", ""), "ignored_file", "no dot in front"},
		{"extra", rule("extra", "deny", ""), "ignored_file", "NAME.yaml"},
		{"lists/data.yaml", "blocked: [bob]", "unread_data", "in data.lists.blocked"},
		{"team.yaml", rule("no-contractors", "deny", "team: contractors"), "unknown_caller", "use jwt or api-key"},
		{"torn.yaml", rule("torn", "deny", "header: {X-A: b}, header_missing: X-A"), "never_matches", "can never decide"},
		{"z.yaml", rule("office-only", "allow", "source_ip: {cidr: 10.0.0.0/8}"), "needless_allow", "default_effect to deny"},
	}
}

func TestPolicyWithNoEffectIsShownWhereverAnOperatorLooks(t *testing.T) {
	t.Parallel()
	files := []string{"sentinel.yaml", agentBlock(h.NewAgent(t)) + withMCP + "security: {auth: {mode: passthrough}, policy_dir: policy}"}
	for _, c := range ineffectiveFiles() {
		files = append(files, "policy/"+c.file, c.text)
	}
	dir := policyProject(t, files...)
	g := h.ServeIn(t, dir, nil, "--port", "0").AwaitReady()
	g.Post(echo, h.Send("hi")).Want(t, 200)

	session := openMCP(t, g)
	listed, _ := session.call("list_policies", "{}").Get("findings").([]any)
	h.Equal(t, "the findings", len(listed), len(ineffectiveFiles()))
	h.Equal(t, "their count", session.call("health_check", "{}").Get("policy_findings"), any(float64(len(listed))))
	var overMCP, logged strings.Builder
	for _, item := range listed {
		finding := h.JSON{Value: item}
		overMCP.WriteString(finding.Text("position", "file") + ": " + finding.Text("message") + " " + finding.Text("kind") + "\n")
	}
	for line := range strings.Lines(g.Stderr.String()) {
		if entry := h.ParseJSON(line); entry.Text("msg") == "policy_finding" {
			logged.WriteString(entry.Text("finding") + "\n")
		}
	}
	for place, text := range map[string]string{
		"validate":          h.Run(t, dir, "validate").Want(t, 0, "is valid").Stderr,
		"validate --strict": h.Run(t, dir, "validate", "--strict").Want(t, 1, "fails --strict").Stderr,
		"lint":              h.Run(t, dir, "policy", "lint").Want(t, 1).Stdout,
		"status":            h.Run(t, dir, "status", "--url", g.ManagementURL()).Want(t, 0).Stdout,
		"the console":       html.UnescapeString(managementOf(g).Get("/policy").Want(t, 200).Body),
		"the log":           logged.String(),
		"MCP":               overMCP.String(),
	} {
		for _, c := range ineffectiveFiles() {
			if !slices.ContainsFunc(strings.Split(strings.ReplaceAll(text, `\`, "/"), "\n"), func(line string) bool {
				return strings.Contains(line, "/"+c.file+":") && strings.Contains(line, c.cure) && (place != "MCP" || strings.HasSuffix(line, c.kind))
			}) {
				t.Fatalf("%s does not show %s as %s, with %q:\n%s", place, c.file, c.kind, c.cure, text)
			}
		}
	}
	h.Contains(t, managementOf(g).Get("/").Body, "24 lint findings")
}

func TestPolicyThatIsUsedIsNoFinding(t *testing.T) {
	t.Parallel()
	dir := policyProject(t,
		"sentinel.yaml", "security: {policy_dir: policy}",
		"policy/main.rego", `package sentinel.custom
import data.authz as rules
deny contains "not allowed" if not rules.allow
deny contains reason if some reason in data.teams[_].deny`,
		"policy/authz.rego", "package authz\ndefault allow := false\nallow if _listed(input.caller)\n_listed(caller) if caller.subject in data.lists.staff",
		"policy/teams/ops.rego", "package teams.ops\ndeny contains \"no\" if input.request.options.metadata.task_id == \"x\"",
		"policy/lists/data.json", `{"staff": ["alice"]}`,
		"policy/fixtures.rego", "package fixtures\ncall(name) := {\"caller\": {\"subject\": name}}",
		"policy/samples/data.yaml", "name: alice",
		"policy/authz_test.rego", "package authz_test\n_alice := data.fixtures.call(data.samples.name)\ntest_alice if data.authz.allow with input as _alice",
		"policy/main_test.yaml", "cases: [{name: alice, request: {user: alice, agent: any}, expect: allow}]",
		"policy/README.md", "```yaml\npolicies: []\n```", "policy/main.rego.bak", "package sentinel.custom", "policy/input.json", "{}",
		"policy/.gitlab-ci.yml", "stages: [test]", "policy/LICENSE", "Anyone may copy this.")
	h.Equal(t, "the warnings", h.Run(t, dir, "validate", "--strict").Want(t, 0, "is valid").Stderr, "")
	h.Run(t, dir, "policy", "test").Want(t, 0, "2 passed")

	// A test of a rule does not put it in force.
	h.WriteFile(t, dir, "policy/main.rego", "package sentinel.custom\ndeny contains reason if some reason in data.teams[_].deny")
	h.Run(t, dir, "validate", "--strict").Want(t, 1, "no decision reads data.authz.allow", "findings: 1")
}

func TestFindingsFollowReloadsAndBundles(t *testing.T) {
	t.Parallel()
	publisher := newPublisher(t)
	source := newBundleServer(t, publisher.build("v1"))
	config := agentBlock(h.NewAgent(t)) + withMCP + "bundles:\n" + source.entry("corp", publisher.path("team.pub"))
	g := h.Serve(t, config).AwaitReady()
	status := func() string { return h.Run(t, g.Dir, "status", "--url", g.ManagementURL()).Want(t, 0).Stdout }
	h.Lacks(t, status()+g.Stderr.String(), "finding")

	source.serve(publisher.build("v2", "authz.rego", "package authz"+allowRules))
	awaitLog(g, "policy_finding", "corp/authz.rego:2:")
	h.Contains(t, status(), "corp/authz.rego:2:", "no decision reads data.authz.allow")

	log := reloadWith(t, g, config+"\npolicies: [{name: odd, effect: deny, conditions: {method: task/get}}]")
	h.Contains(t, log, "policy_finding", "corp/authz.rego", "task/get")
	h.Contains(t, status(), "corp/authz.rego", "task/get")
	reloadWith(t, g, config)
	h.Lacks(t, status(), "task/get")
}

func TestFindingsFollowFilesThatAreNotLoaded(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"rules.json", ".hidden.yaml"} {
		g, folder := servePolicyDir(t, "", "a")
		g.AwaitReady()
		h.WriteFile(t, folder, file, "policies: []")
		awaitLog(g, "policy_finding", file)
	}
	dir := policyProject(t, "sentinel.yaml", agentBlock(h.NewAgent(t))+withMCP+withPolicyDir, "policy/a.yaml", denyTag("a"), "policy/rules.json", "{}")
	g := h.ServeIn(t, dir, nil, "--port", "0").AwaitReady()
	status := func() string { return h.Run(t, dir, "status", "--url", g.ManagementURL()).Want(t, 0).Stdout }
	h.Contains(t, status(), "rules.json")
	h.Must(t, os.Remove(filepath.Join(dir, "policy", "rules.json")))
	awaitLog(g, "reloaded", "agents")
	h.Lacks(t, status(), "rules.json")
}

func TestBundleBuildShowsWhatItLeavesOut(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "policy/a.rego", "package authz"+allowRules, "policy/blocked.json", "[]")
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key").Want(t, 0, "no decision reads data.authz.allow", "blocked.json: this file is not loaded")

	h.WriteFile(t, dir, "sentinel.yaml", "bundles: [{name: team, path: missing.tar.gz, public_keys: team.pub}]")
	h.Run(t, dir, "validate").Want(t, 0, "without its bundles")
	h.Run(t, dir, "validate", "--strict").Want(t, 1, `bundle "team"`)
}
