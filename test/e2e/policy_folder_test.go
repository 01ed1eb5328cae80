package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// policyProject writes files, given in pairs of a path and its text, into a new folder.
func policyProject(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		h.WriteFile(t, dir, files[i], files[i+1])
	}
	return dir
}

func TestAPolicyFolderDecidesCalls(t *testing.T) {
	t.Parallel()
	agent, issuer := h.NewAgent(t), h.NewIssuer(t)
	dir := policyProject(t,
		"sentinel.yaml", agentBlock(agent)+withJWT(issuer)+`  policy_dir: policy
  policies: [{name: boss, priority: 5, effect: allow, conditions: {user: boss}}]`,
		"policy/rules.yaml", `policies:
  - {name: no-sales, priority: 5, effect: deny, conditions: {team: sales}}
  - {name: try-no-eng, priority: 9, effect: deny, mode: shadow, conditions: {team: eng}}`,
		"policy/words/data.yaml", "banned: [swordfish]",
		"policy/custom.rego", `package sentinel.custom
deny contains sprintf("do not say %s", [input.request.text]) if contains(input.request.text, data.words.banned[_])
deny contains "sees a credential" if contains(json.marshal(input.request.headers), "Bearer")
deny contains "free tier" if { input.caller.claims.tier == "free"; input.request.params.metadata.big }
deny contains "never" if { input.request.text == "break"; to_number(input.request.text) }
deny contains "never" if {
	input.request.text == "spin"
	r := numbers.range(1, 1000)
	r[_] + r[_] + r[_] < 0
}`)
	g := h.ServeIn(t, dir, nil, "--port", "0")
	boss, sales := issuer.As("boss", h.Claims{"teams": "sales"}), issuer.As("sam", h.Claims{"teams": "sales"})

	decidedBy(t, g, g.Post(echo, h.Send("hi"), boss), 200, "boss") // the configuration wins the tie
	decidedBy(t, g, g.Post(echo, h.Send("hi"), sales), 403, "no-sales")
	shadowed := g.Post(echo, h.Send("hi"), issuer.As("eve", h.Claims{"teams": "eng"})).Want(t, 200)
	g.RecordOf(shadowed).Want(t, "a2a.policy.rule", "", "a2a.policy.shadow_rule", "try-no-eng", "a2a.policy.shadow_effect", "deny")

	for _, body := range []string{
		h.Send("swordfish" + strings.Repeat("!", 5000)),
		h.RPC("SendMessage", `{"message":{"messageId":"m1","role":"ROLE_USER","parts":[{"text":"swordfish"}]}}`),
	} {
		refused := g.Post(echo, body, boss).Want(t, 403, "policy_violation")
		h.Contains(t, refused.Text("error", "hint"), "do not say swordfish")
		h.Equal(t, "a short hint", len(refused.Text("error", "hint")) < 400, true)
		g.RecordOf(refused).Want(t, "a2a.policy.rule", "sentinel.custom", "a2a.policy.decided_by", "rego")
	}
	big := h.RPC("message/send", strings.TrimSuffix(h.Message("hi"), "}")+`,"metadata":{"big":true}}`)
	h.Contains(t, g.Post(echo, big, issuer.As("fred", h.Claims{"tier": "free"})).Want(t, 403).Text("error", "hint"), "free tier")
	g.Post(echo, h.Send("break"), boss).Want(t, 403, "policy_error")
	g.Post(echo, h.Send("spin"), boss).Want(t, 403, "policy_error")
	agent.WantCalls(t, 2)

	revision := h.ParseJSON(h.Run(t, dir, "policy", "eval", "--json").Stdout).Text("revision")
	h.Contains(t, revision, "config@", ",folder@")
	g.Post(echo, h.Send("hi")).Want(t, 401)
	for _, record := range g.Records(9) {
		record.Want(t, "a2a.policy.revision", revision)
	}
}

func TestTheDocumentedPolicyFolderPassesAndBuilds(t *testing.T) {
	t.Parallel()
	dir, example := t.TempDir(), filepath.Join(h.Root(), "docs", "examples", "policy")
	h.Run(t, dir, "policy", "test", "--strict", example).Want(t, 0, "13 passed, 0 failed")
	h.Run(t, dir, "policy", "lint", example).Want(t, 0, "findings: 0")
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", example, "--key", "team.key", "--revision", "v1", "-o", "team.tar.gz").Want(t, 0)

	h.WriteFile(t, dir, "sentinel.yaml", "agents: [{name: billing, url: 'http://127.0.0.1:1'}]\nbundles: [{name: team, path: team.tar.gz, public_keys: team.pub}]")
	h.Run(t, dir, "policy", "eval", "--user", "erik").Want(t, 1, `deny by rule "billing-is-for-finance"`)
	h.Run(t, dir, "policy", "eval", "--user", "erik", "--text", "Project Heron", "--json").Want(t, 1, "confidential project", "team@v1")
}

func TestOperatorsRegoCannotReachTheNetwork(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "sentinel.yaml", open+"  policy_dir: policy", "policy/a.rego", "package sentinel.custom\ndeny contains \"x\" if http.send({})")
	h.Run(t, dir, "validate").Want(t, 1, "http.send is not available")
}
