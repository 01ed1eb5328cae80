package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// serveRelay starts a gateway with the relay and the default limits, to which callers can come from addresses of their own.
func serveRelay(t *testing.T, issuer *h.Issuer) (*h.Gateway, *h.Agent) {
	t.Helper()
	return serveEcho(t, "listen: {trusted_proxies: [127.0.0.1]}"+limitedJWT(issuer)+"  push: {relay: true, "+toLoopback+"}\n")
}

// openRelay has the nth caller register a webhook, and returns the path of its relay URL.
func openRelay(t *testing.T, g *h.Gateway, agent *h.Agent, issuer *h.Issuer, n int, webhook string) string {
	t.Helper()
	g.Post(echo, sendWithPush(pushTo(webhook)), issuer.As(fmt.Sprint("user", n)), fmt.Sprintf("X-Forwarded-For: 198.51.100.%d", n)).Want(t, 200)
	return relayPath(t, agent)
}

// newHungWebhook never answers, and counts the deliveries that the gateway has given up waiting for.
func newHungWebhook(t *testing.T) (*h.Agent, *atomic.Int32) {
	webhook, ended := h.NewWebhook(t), new(atomic.Int32)
	webhook.Handle(func(_ http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		ended.Add(1)
	})
	return webhook, ended
}

func TestARelayURLIsRestoredOnlyForItsOwner(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer, anns, bobs := h.NewIssuer(t), h.NewWebhook(t), h.NewWebhook(t)
		g, agent := serveRelay(t, issuer)
		ann, bob, url := issuer.As("user1"), issuer.As("user2"), anns.URL+"/private"
		annsRelay, bobsRelay := openRelay(t, g, agent, issuer, 1, url), openRelay(t, g, agent, issuer, 2, bobs.URL)
		secret := strings.TrimPrefix(annsRelay, "/push/")
		echoed := func(id string) string {
			return `{"metadata":{"url":"` + g.URL + annsRelay + `","bare":"%2Fpush%2F` + secret + `"},` + task(id, "of-"+id, "working")[1:]
		}
		g = startAgain(t, g)
		for _, c := range []struct {
			task, caller, relay string
			webhook             *h.Agent
		}{{"t1", ann, annsRelay, anns}, {"t2", bob, bobsRelay, bobs}, {"t3", tasksAdmin(issuer), "", nil}} {
			shown := map[string]string{}
			agent.Handle(w.answer(echoed(c.task)))
			shown["an answer"] = w.send(g, "echo", h.Message("hi"), c.caller).Want(t, 200).Body
			agent.Handle(w.answer(listOf(echoed(c.task))))
			shown["a list"] = w.list(g, "echo", c.caller).Want(t, 200).Body
			agent.Handle(func(out http.ResponseWriter, _ *http.Request) { h.Emit(out, "data: "+result(echoed(c.task))+"\n\n") })
			shown["an event"] = w.call(g, "echo", "message/stream", "SendStreamingMessage", "POST /message:stream", h.Message("hi"), c.caller).Body
			if c.webhook != nil {
				g.Post(c.relay, echoed(c.task)).Want(t, 200)
				shown["a notification"] = c.webhook.AwaitCalls(t, 1)[0].Body
			}
			for where, text := range shown {
				h.Equal(t, "her URL is in "+where+" about "+c.task, strings.Contains(text, url), c.caller == ann)
				h.Contains(t, text, "%2Fpush%2Fredacted")
				h.Lacks(t, text, secret)
			}
		}
	})
}

func TestAGuessAtARelayURLIsLimitedBeforeTheDatabaseIsAsked(t *testing.T) {
	t.Parallel()
	issuer, agent, webhook := h.NewIssuer(t), h.NewAgent(t), h.NewWebhook(t)
	g := h.Serve(t, agentBlock(agent)+"storage: {dir: .sentinel}\nlisten: {trusted_proxies: [127.0.0.1]}"+
		limitedJWT(issuer)+"  push: {relay: true, "+toLoopback+"}\n  rate_limit: {ip: {per_ip: 1, burst: 5}}\n")
	var relays []string
	for n := range 12 {
		relays = append(relays, openRelay(t, g, agent, issuer, n, webhook.URL))
	}
	g.Stop()
	db := openSQLite(t, g.Dir+"/.sentinel/sentinel.db")
	// One hook is as the release stored it.
	relays[0] = "/push/spr_" + strings.Repeat("R", 26)
	_, err := db.ExecContext(t.Context(), `UPDATE push_hooks SET id = $1, receiver = '' WHERE webhook LIKE '%"user0"%'`, relays[0][len("/push/"):])
	h.Must(t, err)
	g = h.ServeIn(t, g.Dir, nil, "--port", "0")

	guess := "/push/spr_" + strings.Repeat("A", 26)
	for range 5 {
		g.Post(guess, "{}").Want(t, 404)
	}
	for _, relay := range relays { // from the same address
		g.RecordOf(g.Post(relay, "{}").Want(t, 200)).Want(t, "a2a.operation", "push/accept", "a2a.target_agent", "echo", "a2a.status", "allow")
	}
	webhook.AwaitCalls(t, len(relays))

	_, err = db.ExecContext(t.Context(), `PRAGMA busy_timeout = 10000; ALTER TABLE push_hooks RENAME TO gone`)
	h.Must(t, err)
	g.Post(relays[1], "{}").Want(t, 503, "storage_unavailable")
	g.Post(guess, "{}").Want(t, 429)
	h.Lacks(t, g.Stdout.String(), "spr_")
}

func TestAnAcceptedNotificationGivesItsMemoryBack(t *testing.T) {
	t.Parallel()
	issuer, webhook := h.NewIssuer(t), h.NewWebhook(t)
	g, agent := serveEcho(t, "listen: {max_buffered: 1MB}"+limitedJWT(issuer)+"  push: {relay: true, "+toLoopback+"}\n")
	relay := openRelay(t, g, agent, issuer, 1, webhook.URL)
	for n := 1; n <= 12; n++ { // more than the whole budget
		g.Post(relay, `{"text":"`+letters(100<<10)+`"}`).Want(t, 200)
		webhook.AwaitCalls(t, n)
	}
}

func TestARelayDeliversWhileManyCallersWebhooksHang(t *testing.T) {
	t.Parallel()
	const callers = 200
	issuer, good := h.NewIssuer(t), h.NewWebhook(t)
	hung, ended := newHungWebhook(t)
	g, agent := serveRelay(t, issuer)
	var relays []string
	for n := range callers {
		relays = append(relays, openRelay(t, g, agent, issuer, n, hung.URL))
	}
	for _, relay := range relays {
		g.Post(relay, "{}").Want(t, 200)
	}
	hung.AwaitCalls(t, callers)
	for _, n := range []int{callers, callers - 1} { // another caller, and one with a hung webhook too
		g.Post(openRelay(t, g, agent, issuer, n, good.URL), "{}").Want(t, 200)
	}
	good.AwaitCalls(t, 2)
	h.Equal(t, "most still hang", len(hung.Calls())-int(ended.Load()) > callers/2, true)
}
