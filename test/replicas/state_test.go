//go:build replicas

package replicas

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// promised is how soon a change shows on the other replicas.
const promised = 2 * time.Second

func TestATaskHasOneOwner(t *testing.T) {
	t.Parallel()
	c := newCluster(t, agentBlock(newTaskAgent(t))+noLimits)
	h.Equal(t, "before it exists", getTask(c[1], "t1", "alice").Text("error", "code"), "-32001")
	c[0].Post(echo, h.Send("t1"), h.Bearer("alice")).Want(t, 200)
	for _, g := range c {
		wantOwner(t, g, "t1", "alice")
	}

	asEach := func(call func() string) map[int]int {
		return c.race(12, func(g *h.Gateway, i int) *h.Response { return g.Post(echo, call(), h.Bearer(fmt.Sprint("user", i))) })
	}
	h.Equal(t, "one id for twelve callers", asEach(func() string { return h.Send("t2") }), map[int]int{200: 1, 502: 11})
	h.Equal(t, "one context for twelve callers", asEach(func() string { return sendInContext("mine") }), map[int]int{200: 1, 403: 11})
}

func TestARegistryChangeShowsEverywhere(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	c := newCluster(t, noLimits+"  egress: {allowed_hosts: [127.0.0.1]}\n  auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}")
	owner := issuer.As("olga", h.Claims{"roles": []string{"developer"}, "email": "olga@example.com", "email_verified": true})
	wantEverywhere := func(status int) {
		t.Helper()
		time.Sleep(promised)
		for _, g := range c {
			g.Post("/agents/ledger/", h.Send("hi"), issuer.As("nat")).Want(t, status)
		}
	}
	statuses := c.race(6, func(g *h.Gateway, _ int) *h.Response {
		return g.Post("/a2a", fmt.Sprintf(`{"name":"ledger","endpoint_url":%q,"visibility":"public"}`, h.NewAgent(t).URL), owner)
	})
	h.Equal(t, "six who want one slug", statuses, map[int]int{201: 1, 409: 5})
	wantEverywhere(200)
	c[1].Do(http.MethodPut, "/a2a/ledger", strings.NewReader(`{"visibility":"private"}`), owner).Want(t, 200)
	wantEverywhere(403)
	c[2].Do(http.MethodDelete, "/a2a/ledger", nil, owner).Want(t, 200)
	wantEverywhere(404)
}

func TestACardApprovalShowsEverywhere(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	c := newCluster(t, agentBlock(agent, "poll_interval: 1h", "card_change_policy: approve")+withMCP)
	wantEverywhere := func(version string) {
		t.Helper()
		time.Sleep(promised)
		for _, g := range c {
			h.Equal(t, "version", g.Get(echo+cardPath).Want(t, 200).Text("version"), version)
		}
	}
	// Only a replica that starts now sees the new card, so the others can learn of it from the database alone.
	agent.SetCard(strings.Replace(h.DefaultCard, "1.0.0", "2.0.0", 1))
	h.ServeIn(t, c[0].Dir, nil, "--port", "0").Await("agent_card_change_detected")
	wantEverywhere("1.0.0")
	h.Run(t, t.TempDir(), "agents", "list", "--url", c[1].ManagementURL()).Want(t, 0, `"1.0.0" -> "2.0.0"`)
	h.Run(t, t.TempDir(), "agents", "approve", "echo", "--url", c[1].ManagementURL(), "--token", mcpToken).Want(t, 0)
	wantEverywhere("2.0.0")
}

func TestEachWebhookIsSentByOneReplica(t *testing.T) {
	t.Parallel()
	const hooks, notifications = 4, 15
	agent, webhook := newTaskAgent(t), h.NewWebhook(t)
	webhook.Handle(func(http.ResponseWriter, *http.Request) { time.Sleep(20 * time.Millisecond) }) // so that all find work waiting
	c := newCluster(t, agentBlock(agent)+noLimits+relayToLoopback)
	want, paths := map[string][]string{}, map[string]string{}
	for i := range hooks {
		task := fmt.Sprint("t", i)
		paths["/"+task] = openRelay(t, c.at(i), agent, webhook, task)
	}
	for n := range notifications {
		for hook, path := range paths {
			want[hook] = append(want[hook], fmt.Sprintf(`{"n":%d}`, n))
			c.at(n).Post(path, want[hook][n]).Want(t, 200)
		}
	}
	webhook.AwaitCalls(t, hooks*notifications)
	time.Sleep(promised) // for one too many
	got := map[string][]string{}
	for _, call := range webhook.Calls() {
		got[call.URI] = append(got[call.URI], call.Body)
	}
	h.Equal(t, "notifications", got, want)
}

func TestAnotherReplicaTakesOverADeadOnesWebhook(t *testing.T) {
	t.Parallel()
	agent, webhook := newTaskAgent(t), h.NewWebhook(t)
	webhook.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	first := h.Serve(t, agentBlock(agent)+noLimits+relayToLoopback)
	first.Post(openRelay(t, first, agent, webhook, "t1"), "{}").Want(t, 200)
	webhook.AwaitCalls(t, 1)
	first.Kill()

	webhook.Handle(h.Status(200))
	config, err := os.ReadFile(filepath.Join(first.Dir, "sentinel.yaml"))
	h.Must(t, err)
	startTogether(t, 2, string(config))
	calls := webhook.AwaitCalls(t, 2)
	h.Equal(t, "the delivery's id", calls[1].Header.Get("X-Sentinel-Delivery"), calls[0].Header.Get("X-Sentinel-Delivery"))
	time.Sleep(promised)
	webhook.WantCalls(t, 2)
}
