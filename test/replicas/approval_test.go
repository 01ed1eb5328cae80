//go:build replicas

package replicas

import (
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func gatedConfig(agent *h.Agent, issuer *h.Issuer, wait string) string {
	return agentBlock(agent) + noLimits + "  auth: {mode: jwt, schemes: [" + issuer.Scheme() + "]}\n  approvals: {wait: " + wait + "}\n" +
		"  policies: [{name: all, effect: approve, approvers: {user: [lee]}}]\n"
}

func TestAnApprovalOnOneReplicaWakesACallOnAnother(t *testing.T) {
	t.Parallel()
	agent, issuer := h.NewAgent(t), h.NewIssuer(t)
	c := startTogether(t, 2, gatedConfig(agent, issuer, "5m")+h.StorageBlock(servers.NewSchema(t), ""))
	for action, status := range map[string]int{"approve": 200, "deny": 403} {
		answer, id := make(chan *h.Response, 1), ""
		go func() { answer <- c[0].Post(echo, h.Send(action+" Zoë"), issuer.As("ann")) }()
		h.Eventually(t, "the other replica lists it", func() bool {
			id = c[1].Get("/approvals", issuer.As("lee")).Text("approvals", 0, "id")
			return id != ""
		})
		c[1].Post("/approvals/"+id+"/"+action, "", issuer.As("lee")).Want(t, 200)
		(<-answer).Want(t, status)
	}
	agent.WantCalls(t, 1)
	c[0].Get("/approvals/apr_%00%ff", issuer.As("lee")).Want(t, 404)
}

func TestAnApprovalIsCopiedAndThenUsedOnceAmongReplicas(t *testing.T) {
	t.Parallel()
	agent, issuer, target := h.NewAgent(t), h.NewIssuer(t), servers.NewSchema(t)
	send := func(g *h.Gateway, _ int) *h.Response { return g.Post(echo, h.Send("refund"), issuer.As("ann")) }
	old := startTogether(t, 1, gatedConfig(agent, issuer, "0s"))[0]
	id := send(old, 0).Want(t, 403, "approval_pending").Text("error", "approval_id")
	old.Stop()
	h.Run(t, old.Dir, "storage", "copy", "--to", target).Want(t, 0, "1 approvals")

	c := startTogether(t, 2, gatedConfig(agent, issuer, "0s")+h.StorageBlock(target, ""))
	approve := func(g *h.Gateway, _ int) *h.Response {
		return g.Post("/approvals/"+id+"/approve", "", issuer.As("lee"))
	}
	h.Equal(t, "approvals", c.race(6, approve), map[int]int{200: 1, 409: 5})
	h.Equal(t, "calls", c.race(8, send), map[int]int{200: 1, 403: 7})
	agent.WantCalls(t, 1)
	list := c[0].Get("/approvals", issuer.As("lee"))
	h.Equal(t, "the others share one new request", list.Get("approvals", 0) != nil && list.Get("approvals", 1) == nil, true)
}
