//go:build replicas

// Package replicas tests several gateways on one PostgreSQL and one Redis, and the loss of either.
package replicas

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func TestMain(m *testing.M) {
	if os.Getenv(servers.PostgresVariable) == "" {
		fmt.Fprintln(os.Stderr, "run these tests with `make test-replicas`")
		os.Exit(1)
	}
	h.Main(m)
}

const (
	echo     = "/agents/echo/"
	cardPath = ".well-known/agent-card.json"
	mcpToken = "the-management-token"
	withMCP  = "\nmcp: {enabled: true, port: 0, auth: {token: " + mcpToken + "}}\n"
	noLimits = "\nsecurity:\n  rate_limit: {enabled: false}\n"
)

func agentBlock(agent *h.Agent, keys ...string) string {
	return fmt.Sprintf("agents: [{name: echo, url: '%s', %s}]\n", agent.URL, strings.Join(keys, ", "))
}

// cluster is replicas behind a load balancer that takes them in turn.
type cluster []*h.Gateway

func (c cluster) at(turn int) *h.Gateway { return c[turn%len(c)] }

// newCluster starts three replicas on an empty database and an empty Redis.
func newCluster(t *testing.T, config string) cluster {
	t.Helper()
	return startTogether(t, 3, config+h.StorageBlock(servers.NewSchema(t), h.NewRedis(t).URL))
}

func startTogether(t *testing.T, n int, config string) cluster {
	t.Helper()
	processes := make([]*h.Process, n)
	for i := range processes {
		dir := t.TempDir()
		h.WriteFile(t, dir, "sentinel.yaml", config)
		p := h.Launch(t, h.Command(dir, nil, "serve", "--port", "0"))
		t.Cleanup(func() { h.Lacks(t, p.Stdout.String()+p.Stderr.String(), servers.Password) })
		processes[i] = p
	}
	c := make(cluster, n)
	for i, p := range processes {
		c[i] = h.AwaitGateway(p)
	}
	return c
}

// race makes n requests at once, spread over the replicas, and counts each status.
func (c cluster) race(n int, request func(g *h.Gateway, i int) *h.Response) map[int]int {
	var mu sync.Mutex
	var racers sync.WaitGroup
	statuses := map[int]int{}
	for i := range n {
		racers.Go(func() {
			status := request(c.at(i), i).Status
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	racers.Wait()
	return statuses
}

// callTool returns the result of one of g's MCP tools.
func callTool(t *testing.T, g *h.Gateway, tool, arguments string) h.JSON {
	t.Helper()
	listener := g.Management()
	headers := listener.OpenMCP(h.Bearer(mcpToken))
	resp := listener.Post("/mcp", h.RPC("tools/call", fmt.Sprintf(`{"name":%q,"arguments":%s}`, tool, arguments)), headers...)
	if resp.Get("result", "structuredContent") == nil {
		t.Fatalf("%s: %s", tool, resp.Body)
	}
	return h.JSON{Value: resp.Get("result", "structuredContent")}
}

// newTaskAgent answers a send with a task that is named after its text, and a get with the task that is asked for.
func newTaskAgent(t *testing.T) *h.Agent {
	agent := h.NewAgent(t)
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		call := h.ParseJSON(string(body))
		id := call.Text("params", "id") + call.Text("params", "message", "parts", 0, "text")
		h.Answer(fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":%q,"contextId":"of-%[1]s","status":{"state":"working"}}}`, id))(w, r)
	})
	return agent
}

func getTask(g *h.Gateway, id, caller string) *h.Response {
	return g.Post(echo, h.RPC("tasks/get", `{"id":"`+id+`"}`), h.Bearer(caller))
}

func wantOwner(t *testing.T, g *h.Gateway, id, owner string) {
	t.Helper()
	h.Equal(t, "a stranger's answer", getTask(g, id, "stranger").Text("error", "code"), "-32001")
	h.Equal(t, "the owner's answer", getTask(g, id, owner).Text("result", "id"), id)
}

func sendInContext(id string) string {
	return h.RPC("message/send", h.Message("hi", `"contextId":"`+id+`"`))
}

const relayToLoopback = "  push: {relay: true, allowed_domains: [127.0.0.1], require_https: false}\n"

// openRelay starts a task that notifies webhook, and returns the path that the agent is to post to.
func openRelay(t *testing.T, g *h.Gateway, agent, webhook *h.Agent, task string) string {
	t.Helper()
	params := strings.TrimSuffix(h.Message(task), "}") + `,"configuration":{"pushNotificationConfig":{"url":"` + webhook.URL + "/" + task + `"}}}`
	g.Post(echo, h.RPC("message/send", params), h.Bearer("alice")).Want(t, 200)
	return strings.TrimPrefix(h.ParseJSON(agent.LastCall(t).Body).Text("params", "configuration", "pushNotificationConfig", "url"), g.URL)
}
