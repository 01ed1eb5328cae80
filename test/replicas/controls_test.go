//go:build replicas

package replicas

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

const keyMode = withMCP + "listen: {global_rate_limit: 0}\nsecurity:\n  auth: {mode: api-key}\n"

// operate runs a command against one replica, and returns its JSON.
func operate(t *testing.T, g *h.Gateway, args ...string) h.JSON {
	t.Helper()
	return h.ParseJSON(h.Run(t, g.Dir, append(args, "--json", "--url", g.ManagementURL(), "--token", mcpToken)...).Want(t, 0).Stdout)
}

func TestABlockAndARevocationEndAStreamOnAnotherReplica(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.Handle(h.HoldStream)
	c := newCluster(t, agentBlock(agent)+keyMode)
	open := func(g *h.Gateway, key h.JSON) *h.Stream {
		return g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), h.Bearer(key.Text("key")))
	}
	ann, bob := operate(t, c[0], "keys", "create", "--subject", "ann"), operate(t, c[0], "keys", "create", "--subject", "bob")
	anns, bobs := open(c[1], ann), open(c[2], bob)
	h.Eventually(t, "one replica lists the others' calls", func() bool {
		listed := c[0].Management().Post("/api/calls/list", "{}", h.Bearer(mcpToken)).Body
		return strings.Contains(listed, anns.Header.Get("X-Sentinel-Request-Id")) && strings.Contains(listed, bobs.Header.Get("X-Sentinel-Request-Id"))
	})
	h.Eventually(t, "it knows of a use elsewhere", func() bool {
		return c[0].Management().Post("/api/keys/list", "{}", h.Bearer(mcpToken)).Get("keys", 0, "last_used") != nil
	})

	h.Equal(t, "the calls that it ends", operate(t, c[0], "block", "--user", "ann").Text("ended_calls"), "1")
	h.Equal(t, "why ann's stream ended", anns.Event().Text("error", "reason"), "blocked")
	c[1].Post(echo, h.Send("hi"), h.Bearer(ann.Text("key"))).Want(t, 403, "blocked")
	operate(t, c[1], "keys", "revoke", bob.Text("id"))
	h.Contains(t, bobs.Event().Text("error", "hint"), "revoked")
	h.Eventually(t, "no call is listed", func() bool {
		return c[0].Management().Post("/api/calls/list", "{}", h.Bearer(mcpToken)).Text("calls") == "[]"
	})
}

func TestAKeyIsRotatedUnderLoadWithNoFailedCall(t *testing.T) {
	t.Parallel()
	c := newCluster(t, agentBlock(newTaskAgent(t))+keyMode+"  rate_limit: {enabled: false}\n")
	made := operate(t, c[0], "keys", "create", "--subject", "partner")
	var key atomic.Value
	key.Store(made.Text("key"))
	c[1].Post(echo, h.Send("job"), h.Bearer(made.Text("key"))).Want(t, 200)

	var calls, failures atomic.Int64
	var done atomic.Bool
	var callers sync.WaitGroup
	for i := range 6 {
		callers.Go(func() {
			for !done.Load() {
				if calls.Add(1); getTask(c.at(i), "job", fmt.Sprint(key.Load())).Text("result", "id") != "job" {
					failures.Add(1)
				}
			}
		})
	}
	for round := range 3 {
		made = c.at(round).Management().Post("/api/keys/rotate", h.ToJSON(h.Claims{"id": made.Text("id")}), h.Bearer(mcpToken)).Want(t, 200).JSON
		key.Store(made.Text("key"))
		h.Eventually(t, "the load goes on", func() bool { return calls.Load() > int64(400*(round+1)) })
	}
	done.Store(true)
	callers.Wait()
	h.Equal(t, "failed calls", failures.Load(), 0)
}

func TestAQuotaIsOneCountWithNoOvershoot(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	c := newCluster(t, agentBlock(agent)+withMCP+noLimits+"  quotas: [{name: all, limit: 50, period: month}, {name: each, each: user, limit: 30, period: month}]\n")
	statuses := c.race(120, func(g *h.Gateway, i int) *h.Response {
		return g.Post(echo, h.Send("hi"), h.Bearer(fmt.Sprint("user", i%2)))
	})
	h.Equal(t, "the answers", statuses, map[int]int{http.StatusOK: 50, http.StatusTooManyRequests: 70})
	agent.WantCalls(t, 50)
	use := operate(t, c[2], "quotas")
	h.Equal(t, "the counts", []string{use.Text("quotas", 0, "used"), use.Text("quotas", 1, "used"), use.Text("quotas", 1, "user_count")}, []string{"50", "50", "2"})
}

func TestADenyRuleCutsOffWhileTheDatabaseIsGone(t *testing.T) {
	t.Parallel()
	postgres, err := servers.StartPostgres()
	h.Must(t, err)
	t.Cleanup(postgres.Close)
	agent := h.NewAgent(t)
	agent.Handle(h.HoldStream)
	config := "external_url: https://gateway.example.com\n" + agentBlock(agent, "caller_token: {}") + h.StorageBlock(postgres.URL, "") + keyMode + "  streams: {recheck: true}\n"
	g := startTogether(t, 1, config)[0]
	key := h.Bearer(operate(t, g, "keys", "create", "--subject", "ann").Text("key"))
	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), key)

	postgres.Stop()
	g.Await(`"msg":"(database_unavailable)"`)
	refused := g.Management().Post("/api/blocks/add", `{"kind":"user","name":"ann"}`, h.Bearer(mcpToken)).Want(t, 503)
	h.Contains(t, refused.Body, "nobody has been cut off")
	h.WriteFile(t, g.Dir, "sentinel.yaml", config+"  policies: [{name: no-ann, effect: deny, conditions: {user: [ann]}}]\n")
	h.Contains(t, stream.Event().Text("error", "hint"), "no-ann")

	t.Log("a new agent needs the database, so this reload waits for it")
	h.WriteFile(t, g.Dir, "sentinel.yaml", strings.Replace(config, "name: echo", "name: renamed", 1))
	g.Await(`"msg":"(reload_failed)"`)
	h.Must(t, postgres.Start())
	h.Eventually(t, "it is tried again", func() bool { return g.Get("/agents/renamed/"+cardPath).Status == http.StatusOK })
}
