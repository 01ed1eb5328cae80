//go:build replicas

package replicas

import (
	"fmt"
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestEachLimitIsOneLimit(t *testing.T) {
	t.Parallel()
	const noWork = "work: {max_concurrent: 0}"
	for name, limit := range map[string]struct {
		config  string
		refusal int
	}{
		"address":    {"security: {rate_limit: {ip: {per_ip: 5, burst: 5}, " + noWork + "}}", 429},
		"global":     {"listen: {global_rate_limit: 5}" + noLimits, 503},
		"user":       {"security: {rate_limit: {user: {per_user: 5, burst: 5}, " + noWork + "}}", 429},
		"agent":      {"security: {rate_limit: {per_agent: 5, " + noWork + "}}", 429},
		"per_minute": {"security: {rate_limit: {work: {per_minute: 5, max_concurrent: 0}}}", 429},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			statuses := newCluster(t, agentBlock(h.NewAgent(t))+limit.config).race(18, func(g *h.Gateway, _ int) *h.Response {
				return g.Post(echo, h.Send("hi"), h.Bearer("alice"))
			})
			h.Equal(t, "statuses", statuses, map[int]int{200: 5, limit.refusal: 13})
		})
	}
}

func TestConcurrencyCapsArePerReplica(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.Handle(h.HoldStream)
	for _, g := range newCluster(t, agentBlock(agent)+"security: {rate_limit: {work: {max_concurrent: 1}}}") {
		g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), h.Bearer("alice"))
		h.Contains(t, g.Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 429).Text("error", "hint"), "work.max_concurrent")
	}
}

func TestABudgetIsOneBudget(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Sentinel-Cost", "30")
		h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"message"}}`)(w, r)
	})
	c := newCluster(t, agentBlock(agent)+withMCP)
	c[0].Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 200)
	c[1].Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 200)

	for range 2 { // from a replica that has seen no call, and without spending
		status := callTool(t, c[2], "get_rate_limit_status", `{"agent":"echo"}`)
		h.Equal(t, "what the agent has left", status.Text("limits", 1, "remaining"), "498")
	}
	refused := c[2].Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 429)
	h.Contains(t, refused.Text("error", "hint"), "work.budget")
	h.Equal(t, "has Retry-After", refused.Header.Get("Retry-After") != "", true)
	c[2].Post(echo, h.Send("hi"), h.Bearer("bob")).Want(t, 200)
}

func TestAnExtensionsLimitIsOneLimit(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "external_url: http://localhost\nidentity: {dev: true, rate_limit: {all: 5}}")
	statuses := c.race(18, func(g *h.Gateway, _ int) *h.Response { return g.Get("/auth/providers") })
	h.Equal(t, "statuses", statuses, map[int]int{200: 5, 429: 13})
}

func TestANonceIsAcceptedOnce(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	// Redis is named under security.replay here, and the database is each replica's own.
	c := startTogether(t, 3, agentBlock(agent)+withMCP+fmt.Sprintf(`security:
  rate_limit: {work: {max_concurrent: 0, per_minute: 2}}
  replay: {nonce_policy: require, store: redis, redis_url: '%s'}`, h.NewRedis(t).URL))
	call, alice := h.Send("hi"), h.Bearer("alice")
	h.Equal(t, "statuses", c.race(15, func(g *h.Gateway, _ int) *h.Response { return g.Post(echo, call, alice) }), map[int]int{200: 1, 409: 14})
	c[0].Post(echo, call, h.Bearer("bob")).Want(t, 200)

	h.Equal(t, "flushed", callTool(t, c[1], "flush_replay_cache", "{}").Text("nonces"), "2")
	c[2].Post(echo, call, alice).Want(t, 200)

	limited := h.Send("hi")
	for _, g := range c { // not 409: each refusal gives the nonce back
		g.Post(echo, limited, alice).Want(t, 429)
	}
	agent.WantCalls(t, 3)
}
