//go:build interop

package interop

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMCPClientCallsEveryTool(t *testing.T) {
	t.Parallel()
	const token = "the-management-token"
	dir, kept, refused := t.TempDir(), h.NewAgent(t), h.NewAgent(t)
	h.WriteFile(t, dir, "policy/rules.yaml", "policies: [{name: bundled, priority: 9, effect: deny, conditions: {user: [mallory]}}]\n")
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key", "--revision", "r1", "-o", "team.tar.gz").Want(t, 0)
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`
mcp: {enabled: true, port: 0, auth: {token: %s}}
agents:
  - {name: kept, url: '%s', poll_interval: 50ms, card_change_policy: approve}
  - {name: refused, url: '%s', poll_interval: 50ms, card_change_policy: approve}
bundles: [{name: team, path: team.tar.gz, public_keys: [team.pub]}]
security:
  auth: {mode: none}
  replay: {nonce_policy: require}
  rate_limit: {ip: {per_ip: 1, burst: 100}}
  egress: {allowed_hosts: [127.0.0.1]}
`, token, kept.URL, refused.URL))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	for name, agent := range map[string]*h.Agent{"kept": kept, "refused": refused} {
		g.Await(`"agent_card_pinned","agent":"` + name)
		agent.SetCard(strings.Replace(h.DefaultCard, "1.0.0", "2.0.0", 1))
		g.Await(`"agent_card_change_detected","agent":"` + name)
	}
	env := []string{"CONFIG=" + filepath.Join(dir, "sentinel.yaml"), "SPARE_AGENT=" + h.NewAgent(t).URL}
	h.RunCommand(t, h.Node(env, "mcp-client.mjs", g.ManagementURL(), token, g.URL)).Want(t, 0, "every tool had its effect")
}
