//go:build replicas

package replicas

import (
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

// balancer is the name under which clients know all the replicas.
const balancer = "https://gateway.example.com"

// newBrokers starts two replicas with Agent Auth, and returns an agent that registered with one and was approved on the other.
func newBrokers(t *testing.T, behind *h.Agent, security string) (cluster, *h.CallingAgent) {
	t.Helper()
	c := startTogether(t, 2, "external_url: "+balancer+"\nagent_auth: {enabled: true}\n"+agentBlock(behind)+withMCP+noLimits+security+
		h.StorageBlock(servers.NewSchema(t), h.NewRedis(t).URL))
	for _, g := range c {
		h.Eventually(t, "the skill is offered", func() bool { return g.Get("/capability/describe?name=echo_echo").Status == 200 })
	}
	host := c[0].NewHost()
	host.Claims["aud"] = balancer
	agent := host.Register("echo_echo")
	h.Run(t, t.TempDir(), "agent-auth", "approve", agent.Code, "--url", c[1].ManagementURL(), "--token", mcpToken).Want(t, 0)
	return c, agent
}

func executionJWT(agent *h.CallingAgent) string {
	return h.Bearer(agent.JWT("", h.Claims{"aud": balancer + h.ExecutePath}))
}

func TestAJTIAndADPoPProofAreAcceptedOnce(t *testing.T) {
	t.Parallel()
	behind, issuer, key := h.NewAgent(t), h.NewIssuer(t), h.NewKey()
	c, agent := newBrokers(t, behind, "  auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}\n")
	agentJWT, hostJWT := executionJWT(agent), h.Bearer(agent.Host.JWT())
	bound := issuer.Token("ann", h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint()}})
	proof := key.Proof("POST "+balancer+echo, bound)
	for name, request := range map[string]func(*h.Gateway, int) *h.Response{
		"an agent's jti": func(g *h.Gateway, _ int) *h.Response {
			return g.Post(h.ExecutePath, h.Execution("echo_echo", "{}"), agentJWT)
		},
		"a host's jti": func(g *h.Gateway, _ int) *h.Response { return g.Get("/agent/status?agent_id="+agent.ID, hostJWT) },
		"a DPoP proof": func(g *h.Gateway, _ int) *h.Response {
			return g.Post(echo, h.Send("hi"), "Authorization: DPoP "+bound, proof)
		},
	} {
		h.Equal(t, name, c.race(8, request), map[int]int{200: 1, 401: 7})
	}
	behind.WantCalls(t, 2)

	// So neither replica refused for another reason.
	for _, g := range c {
		g.Post(h.ExecutePath, h.Execution("echo_echo", "{}"), executionJWT(agent)).Want(t, 200)
		g.Get("/agent/status?agent_id="+agent.ID, h.Bearer(agent.Host.JWT())).Want(t, 200)
		g.Post(echo, h.Send("hi"), "Authorization: DPoP "+bound, key.Proof("POST "+balancer+echo, bound)).Want(t, 200)
	}
}

func TestARevocationEndsAStreamOnAnotherReplica(t *testing.T) {
	t.Parallel()
	behind, left := h.NewAgent(t), make(chan struct{})
	behind.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, `data: {"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"t1","contextId":"c1","status":{"state":"working"}}}`+"\n\n")
		<-r.Context().Done()
		close(left)
	})
	c, agent := newBrokers(t, behind, "")
	stream := c[1].OpenStream(h.ExecutePath, h.Execution("echo_echo", "{}"), executionJWT(agent), "Accept: text/event-stream")
	h.Equal(t, "the first event", stream.Event().Text("status", "state"), "working")

	c[0].Post("/host/revoke", "{}", h.Bearer(agent.Host.JWT())).Want(t, 200)
	c[1].Post(h.ExecutePath, h.Execution("echo_echo", "{}"), executionJWT(agent)).Refused(t, 403, "host_revoked")
	h.Contains(t, stream.Rest(), "event: error\n"+`data: {"error":"host_revoked"`, "event: done")
	<-left
}
