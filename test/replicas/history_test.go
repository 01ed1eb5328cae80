//go:build replicas

package replicas

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func askReplica(t *testing.T, g *h.Gateway, args ...string) h.Result {
	t.Helper()
	return h.Run(t, g.Dir, append(args, "--url", g.ManagementURL(), "--token", mcpToken)...)
}

// The default limits are on, so most of the calls are refused.
func TestAnErrorBodyLeadsToItsDecisionOnTheOtherReplicaAfterARestart(t *testing.T) {
	t.Parallel()
	const callers, rounds = 30, 100
	issuer := h.NewIssuer(t)
	base := agentBlock(newTaskAgent(t)) + withMCP + h.StorageBlock(servers.NewSchema(t), h.NewRedis(t).URL) +
		fmt.Sprintf("security:\n  auth: {mode: jwt, schemes: [%s]}\n", issuer.Scheme())
	c := startTogether(t, 2, base+"  policies: [{name: no-bob, effect: deny, conditions: {user: [bob]}}]\n")
	body := c[0].Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 403).Body
	id := h.ParseJSON(body).Text("error", "request_id")
	h.Eventually(t, "the other replica has it", func() bool { return askReplica(t, c[1], "explain", id).Code == 0 })

	var tokens []string
	for caller := range callers {
		tokens = append(tokens, issuer.As(fmt.Sprint("caller-", caller)))
	}
	for round := range rounds {
		c.race(callers, func(g *h.Gateway, i int) *h.Response {
			return g.Post(echo, h.Send(fmt.Sprint("task-", round, "-", i)), tokens[i])
		})
	}
	first := c[0].Records(1)[0].Attribute("replica")
	for _, g := range c {
		h.Equal(t, "the exit code", g.Stop(), 0)
	}

	h.WriteFile(t, c[1].Dir, "sentinel.yaml", base)
	other := h.ServeIn(t, c[1].Dir, nil, "--port", "0")
	askReplica(t, other, "explain", id).Want(t, 0, "policy_violation", "The rule no-bob", "user: [bob]", first)
	h.Contains(t, other.Management().Get("/history?q="+id, h.Bearer(mcpToken)).Body, "rule no-bob")

	stored, cursor := 0, ""
	for more := true; more; more = cursor != "" {
		page := askReplica(t, other, "decisions", "--agent", "echo", "--limit", "1000", "--cursor", cursor, "--json").Want(t, 0).Stdout
		stored, cursor = stored+strings.Count(page, `"request_id"`), h.ParseJSON(page).Text("next")
	}
	h.Equal(t, "stored decisions", stored, 1+callers*rounds)
}

func TestALockedHistoryHoldsUpNoCall(t *testing.T) {
	t.Parallel()
	schema := servers.NewSchema(t)
	g := startTogether(t, 1, agentBlock(newTaskAgent(t))+withMCP+noLimits+h.StorageBlock(schema, ""))[0]
	lock, err := servers.Connect(t, schema).Begin(t.Context())
	h.Must(t, err)
	_, err = lock.Exec(t.Context(), "LOCK TABLE history_decisions")
	h.Must(t, err)
	for i := range 50 {
		g.Post(echo, h.Send(fmt.Sprint("task-", i)), h.Bearer("alice")).Want(t, 200)
	}
	h.Lacks(t, g.Stderr.String(), "history_unavailable") // which would follow a wait of ten seconds
	h.Must(t, lock.Rollback(t.Context()))
	askReplica(t, g, "decisions", "--task", "task-0").Want(t, 0, "allowed 200")
}
