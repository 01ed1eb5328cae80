package e2e

import (
	"path/filepath"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestSecretsAreReadFromFilesAndFollowed(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), h.NewAgent(t)
	secrets := map[string]string{"agent": "s3cret-agent-1\r\n", "key": "s3cret-of-the-caller-0123456789abcdef\n", "mcp": mcpToken + "\n", "otlp": "s3cret-otlp-1"}
	project := func(name, content string) {
		secrets[name] = content
		h.Project(t, filepath.Join(dir, "conf", "secrets"), secrets)
	}
	management := h.FreePort(t)
	config := func(headers string) string {
		return agentBlock(agent, "headers: {"+headers+"}") + `
mcp: {enabled: true, port: ` + management + `, auth: {token: ${file:secrets/mcp}}}
telemetry: {otlp: {headers: {X-Key: ${file:secrets/otlp}}}}
security:
  auth: {mode: api-key, schemes: [{api_key: {secret: ${file:secrets/key}}}]}
  rate_limit: {enabled: false}
`
	}
	project("agent", secrets["agent"])
	h.WriteFile(t, dir, "conf/sentinel.yaml", config("X-Key: Key ${file:secrets/agent}"))
	g := h.ServeIn(t, dir, nil, "--config", "conf/sentinel.yaml", "--port", "0") // paths start at the file, not here
	awaitHeader := func(want string) {
		t.Helper()
		h.Eventually(t, "the agent gets "+want, func() bool {
			g.Post(echo, h.Send("hi"), h.Bearer("s3cret-of-the-caller-0123456789abcdef")).Want(t, 200)
			return agent.LastCall(t).Header.Get("X-Key") == want
		})
	}
	run := func(code int, args ...string) string {
		t.Helper()
		result := h.Run(t, dir, append(args, "--config", "conf/sentinel.yaml")...).Want(t, code)
		return result.Stdout + result.Stderr
	}
	awaitHeader("Key s3cret-agent-1")
	project("agent", "s3cret-agent-2\n")
	awaitHeader("Key s3cret-agent-2")
	project("otlp", "s3cret-otlp-2")
	awaitLog(g, "restart_needed", "telemetry.otlp.headers")

	project("agent", "")
	awaitLog(g, "reload_failed", "secrets/agent is empty")
	shown := run(1, "status")
	h.Contains(t, shown, "secrets/agent is empty")
	project("agent", "s3cret-with\na-line-break")
	g.Await(`"msg":"reload_failed".*is empty(?s:.*)"msg":"reload_failed"`)
	shown += run(1, "status") + run(1, "validate") + run(1, "doctor") + g.Management().Get("/agents", h.Bearer(mcpToken)).Body
	awaitHeader("Key s3cret-agent-2")

	// Kubernetes may deliver a configuration before the secret that it names.
	h.WriteFile(t, dir, "conf/sentinel.yaml", config("X-Key: ${file:secrets/late}"))
	awaitLog(g, "reload_failed", "create the file")
	project("late", "s3cret-late")
	awaitHeader("s3cret-late")

	shown += h.ToJSON(openMCP(t, g, h.Bearer(mcpToken)).read("sentinel://config").Value)
	h.Contains(t, shown, "[redacted]")
	h.Lacks(t, shown+g.Stdout.String()+g.Stderr.String(), "s3cret", mcpToken)
}

func TestOnlyTheConfigurationReadsFiles(t *testing.T) {
	t.Parallel()
	dir, issuer, team := t.TempDir(), h.NewIssuer(t), newPublisher(t)
	secret := h.WriteFile(t, dir, "secret", "s3cret")
	reference := "${file:" + secret + "}"
	rule := func(name string) string {
		return "policies: [{name: " + name + ", effect: deny, conditions: {header: {X-Tag: ['" + name + reference + "']}}}]\n"
	}
	h.WriteFile(t, dir, "policy/rules.yaml", rule("folder"))
	h.WriteFile(t, team.dir, "source/rules.yaml", rule("bundle"))
	team.run("bundle", "build", "source", "--key", "team.key", "--revision", "1", "-o", "team.tar.gz").Want(t, 0)
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+withJWT(issuer)+exemptLoopback+"  policy_dir: policy\n"+
		"bundles: [{name: team, path: "+team.path("team.tar.gz")+", public_keys: ["+team.path("team.pub")+"]}]\n")
	g, caller := h.ServeIn(t, dir, nil, "--port", "0"), developer(issuer, "olga")
	for _, name := range []string{"folder", "bundle"} {
		g.Post(echo, h.Send("hi"), caller, "X-Tag: "+name+reference).Want(t, 403)
		g.Post(echo, h.Send("hi"), caller, "X-Tag: "+name+"s3cret").Want(t, 200)
	}
	registered := register(g, "other", h.NewAgent(t).URL, `,"description":"`+reference+`"`, caller).Want(t, 201)
	h.Equal(t, "description", registered.Text("description"), reference)
}

func TestPolicyToolsNeedOnlyTheFilesThatPolicyReads(t *testing.T) {
	t.Parallel()
	config := "agents: [{name: a, url: https://a.example.com, headers: {X-Key: ${file:secrets/agent}}}]\n"
	h.Run(t, configuredDir(t, config), "policy", "lint").Want(t, 0)
	h.Run(t, configuredDir(t, config+"security: {default_effect: ${file:effect}}"), "policy", "lint").Want(t, 2, "${file:effect}", "supply the file")
}
