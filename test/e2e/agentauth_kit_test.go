package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const declaredCapabilities = `
  capabilities:
    - {name: balance, agent: echo, skill: echo, risk: low}
    - name: pay
      agent: echo
      skill: transfer
      risk: high
      input: {type: object, required: [amount], properties: {amount: {type: number}, to: {type: string}}}
`

// broker is a gateway with Agent Auth and no identity, before the public agent echo and the team agent Back.Office.
type broker struct {
	*h.Gateway
	t     *testing.T
	agent *h.Agent
}

// newBroker puts more at the end of the agent_auth block, and then security, or a default one.
func newBroker(t *testing.T, more string, security ...string) *broker {
	t.Helper()
	b, dir := &broker{t: t, agent: h.NewAgent(t)}, t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: http://127.0.0.1:%s
listen: {port: %[1]s}
mcp: {enabled: true, port: %s, auth: {token: %s}}
agents:
  - {name: echo, url: '%s', card_change_policy: auto, poll_interval: 1s}
  - {name: Back.Office, url: '%[4]s', visibility: team, team_id: eng}
security: %s
agent_auth:
  enabled: true`, h.FreePort(t), h.FreePort(t), mcpToken, b.agent.URL, append(security, "{rate_limit: {enabled: false}}")[0])+declaredCapabilities+more)
	b.Gateway = h.ServeIn(t, dir, nil)
	return b
}

// operate does what `sentinel agent-auth` does, without the cost of a process.
func operate(g *h.Gateway, action, subject string, capabilities ...string) *h.Response {
	return managementOf(g).Post("/agent-auth/"+action, object("subject", subject, "capabilities", capabilities), h.Bearer(mcpToken))
}

// approved is an active agent of a new host.
func (b *broker) approved(capabilities ...any) *h.CallingAgent {
	b.t.Helper()
	agent := b.NewHost().Register(capabilities...)
	operate(b.Gateway, "approve", agent.Code).Want(b.t, 200)
	return agent
}

// enrolled is an active host with these defaults.
func (b *broker) enrolled(defaults ...string) *h.Host {
	b.t.Helper()
	host, token := b.NewHost(), operate(b.Gateway, "enroll", "Jobs", defaults...).Want(b.t, 200).Text("token")
	b.Post("/host/enroll", object("token", token, "public_key", host.JWK())).Want(b.t, 200)
	return host
}

// grantsIn lists an answer's grants as "name status".
func grantsIn(answer *h.Response) string {
	var grants []string
	for i := 0; answer.Get("agent_capability_grants", i) != nil; i++ {
		grants = append(grants, answer.Text("agent_capability_grants", i, "capability")+" "+answer.Text("agent_capability_grants", i, "status"))
	}
	return strings.Join(grants, ", ")
}

// awaitChange waits for the audit record of a change to a host or an agent.
func awaitChange(t *testing.T, g *h.Gateway, id, what string) (found h.Record) {
	t.Helper()
	h.Eventually(t, id+" is recorded as "+what, func() bool {
		for _, record := range h.ParseRecords(g.Stdout.String()) {
			if record.Attribute("resource_id") == id && strings.Contains(record.Attribute("reason"), what) {
				found = record
			}
		}
		return found.Value != nil
	})
	return found
}

func readFile(t *testing.T, dir, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(dir, name))
	h.Must(t, err)
	return string(content)
}
