package e2e

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func withID(id, call string) string { return strings.Replace(call, `"id":1`, `"id":`+id, 1) }

func from(address string) string { return "X-Forwarded-For: " + address }

func TestAddressLimitComesBeforeTheGlobalOne(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, `listen: {global_rate_limit: 5, trusted_proxies: [127.0.0.1, 10.0.0.0/8]}
security: {auth: {mode: none}, rate_limit: {ip: {per_ip: 1, burst: 2}}}`)
	g.Post(echo, h.Send("hi"), from("2001:db8::1")).Want(t, 200)
	g.Post(echo, h.Send("hi"), from("198.51.100.7, 2001:db8::2, 10.0.0.1")).Want(t, 200)
	for range 10 {
		resp := g.Post(echo, withID(`"abc"`, h.Send("hi")), from("2001:db8::3")).Want(t, 429, "rate_limit_exceeded")
		h.Equal(t, "envelope", resp.Text("jsonrpc")+resp.Text("id")+resp.Text("error", "code"), "2.0abc429")
		if wait, _ := strconv.Atoi(resp.Header.Get("Retry-After")); wait < 1 || wait > 120 {
			t.Errorf("Retry-After is %q", resp.Header.Get("Retry-After"))
		}
		g.RecordOf(resp).Want(t, "client.address", "2001:db8::3")
	}
	for i := range 3 {
		g.Post(echo, h.Send("hi"), from("203.0.113."+strconv.Itoa(i))).Want(t, 200)
	}
	resp := g.Post(echo, h.Send("hi"), from("203.0.113.9")).Want(t, 503, "global_limit_reached")
	h.Equal(t, "has Retry-After", resp.Header.Get("Retry-After") != "", true)
	g.Get("/healthz").Want(t, 200)
	g.Get("/readyz").Want(t, 200)
}

func TestForwardedForCountsOnlyFromATrustedPeer(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, "listen: {trusted_proxies: 10.0.0.0/8}\nsecurity: {auth: {mode: none}, rate_limit: {ip: {per_ip: 1, burst: 1}}}")
	g.Post(echo, h.Send("hi"), from("203.0.113.1, 10.0.0.1")).Want(t, 200)
	g.Post(echo, h.Send("hi"), from("203.0.113.2, 10.0.0.1")).Want(t, 429)
}

func TestUserAndAgentLimits(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "security: {rate_limit: {user: {per_user: 1, burst: 2}, per_agent: 3}, replay: {nonce_policy: require}}")
	g.Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 200)
	g.Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 200)
	limited := g.RecordOf(g.Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, 429))
	h.Equal(t, "remaining", limited.Text("rate_limit_state", "user_remaining"), "0")
	g.Post(echo, h.Send("hi"), h.Bearer("bob")).Want(t, 200)
	for call, i := h.Send("hi"), 0; i < 2; i++ { // not 409 the second time: the nonce came back
		limited = g.RecordOf(g.Post(echo, call, h.Bearer("carol")).Want(t, 429))
		h.Equal(t, "remaining", limited.Text("rate_limit_state", "agent_remaining"), "0")
	}
	agent.WantCalls(t, 3)
}

func TestDisablingLimitsKeepsTheGlobalOne(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, `listen: {global_rate_limit: 3}
security: {rate_limit: {enabled: false, ip: {per_ip: 1, burst: 1}, user: {per_user: 1, burst: 1}, per_agent: 1}}`)
	for _, want := range []int{200, 200, 200, 503} {
		g.Post(echo, h.Send("hi"), h.Bearer("alice")).Want(t, want)
	}
}

func TestMaxConnections(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+"listen: {max_connections: 1}")
	agent.Handle(oneEventThenWait)
	stream := g.OpenStream(echo, streamCall())
	g.RecordOf(g.Get(echo+cardPath).Want(t, 503, "global_limit_reached")).Want(t, "a2a.status", "block")
	g.Get("/healthz").Want(t, 200)
	stream.Close()
	h.Eventually(t, "the connection's place is free", func() bool { return g.Get(echo+cardPath).Status == 200 })
}

const strictReplay = "security: {rate_limit: {enabled: false}, replay: {nonce_policy: require"

func TestReplayIsRefusedPerCaller(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, strictReplay+"}}")
	alice, bob, call := h.Bearer("alice"), h.Bearer("bob"), h.Send("hi")
	stamp := func(offset time.Duration) string {
		return "X-Sentinel-Timestamp: " + time.Now().Add(offset).Format(time.RFC3339)
	}
	for i, step := range []struct {
		body    string
		headers []string
		want    int
	}{
		{call, []string{alice}, 200},
		{call, []string{alice}, 409}, // the messageId
		{call, []string{bob}, 200},
		{h.Send("hi"), []string{alice}, 200}, // a numeric id is no nonce
		{withID(`"a"`, call), []string{alice}, 200},
		{withID(`"a"`, h.Send("hi")), []string{alice}, 409},
		{withID(`"a"`, call), []string{alice, "X-Sentinel-Nonce: n"}, 200},
		{h.Send("hi"), []string{alice, "X-Sentinel-Nonce: n"}, 409},
		{h.Send("hi"), []string{alice, stamp(-time.Minute)}, 200},
		{h.Send("hi"), []string{alice, stamp(-time.Hour)}, 409},
		{h.Send("hi"), []string{alice, stamp(time.Hour)}, 409},
		{h.Send("hi"), []string{alice, "X-Sentinel-Timestamp: yesterday"}, 400},
	} {
		h.Equal(t, "step "+strconv.Itoa(i), g.Post(echo, step.body, step.headers...).Status, step.want)
	}

	var accepted atomic.Int32
	var racers sync.WaitGroup
	call = h.Send("once")
	for range 20 {
		racers.Go(func() {
			if g.Post(echo, call, alice).Status == http.StatusOK {
				accepted.Add(1)
			}
		})
	}
	racers.Wait()
	h.Equal(t, "accepted", accepted.Load(), 1)
}

func TestReplaySettings(t *testing.T) {
	t.Parallel()
	alice, call := h.Bearer("alice"), h.Send("hi")
	g, _ := serveEcho(t, strictReplay+", nonce_source: header, window: 300ms, clock_skew: 0s}}")
	g.Post(echo, call, alice).Want(t, 400, "nonce_required")
	g.Get(echo+cardPath).Want(t, 200)
	g.Post(echo, call, alice, "X-Sentinel-Nonce: n").Want(t, 200)
	h.Eventually(t, "the nonce expires", func() bool { return g.Post(echo, call, alice, "X-Sentinel-Nonce: n").Status == 200 })

	for config, want := range map[string]int{strictReplay + ", nonce_source: jsonrpc-id}}": 409, strictReplay + ", enabled: false}}": 200, "": 200} {
		g, _ := serveEcho(t, config)
		g.Post(echo, call, alice).Want(t, 200)
		g.Post(echo, call, alice).Want(t, want)
		if config == "" {
			g.Await("possible replay")
		}
	}
}
