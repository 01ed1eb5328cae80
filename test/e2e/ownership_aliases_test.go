package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

// agentNamed is an entry of the agents list, with more keys if given.
func agentNamed(name, url, more string) string {
	return fmt.Sprintf("  - {name: %s, url: '%s', %s}\n", name, url, more)
}

func TestContextsAndTasksFollowARenamedAgent(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer, first, moved := h.NewIssuer(t), h.NewAgent(t), h.NewAgent(t)
		ann, bob := issuer.As("ann"), issuer.As("bob")
		config := func(name, url, key string) string {
			return "agents:\n" + agentNamed(name, url, "headers: {X-Key: "+key+"}") + limitedJWT(issuer)
		}
		g := h.Serve(t, config("echo", first.URL, "the-first-secret"))
		startTask(t, g, first, "t1", ann)
		wantAnns := func(name string, agent *h.Agent) {
			t.Helper()
			before := len(agent.Calls())
			wantBlocked(t, g, name, w.send(g, name, messageIn("of-t1"), bob), "forbidden")
			wantBlocked(t, g, name, w.get(g, name, "t1", bob), "task_not_found")
			agent.WantCalls(t, before)
			agent.Handle(w.answer(task("t1", "of-t1", "working")))
			h.Contains(t, w.get(g, name, "t1", ann).Want(t, 200).Body, "of-t1")
			w.send(g, name, messageIn("of-t1"), ann).Want(t, 200)
			w.send(g, name, h.Message("hi"), bob).Want(t, 502, "upstream_error")
			agent.Handle(w.answer(listOf(task("t1", "of-t1", "working"))))
			h.Contains(t, w.list(g, name, ann).Want(t, 200).Body, "of-t1")
			h.Lacks(t, w.list(g, name, bob).Want(t, 200).Body, "of-t1")
		}
		g = startAgain(t, g, config("second", first.URL+"/", "the-first-secret"))
		wantAnns("second", first)
		g = startAgain(t, g, config("second", moved.URL, "the-next-secret"))
		wantAnns("second", moved)
		g = startAgain(t, g, config("third", moved.URL, "the-next-secret"))
		wantAnns("third", moved)

		g.Stop()
		files, _ := filepath.Glob(filepath.Join(g.Dir, ".sentinel", "sentinel.db*"))
		for _, file := range files {
			h.Lacks(t, readFile(t, file, ""), "the-first-secret", "the-next-secret")
		}
	})
}

func TestARelayURLAndAContextFollowARenameByReload(t *testing.T) {
	t.Parallel()
	issuer, agent, webhook := h.NewIssuer(t), h.NewAgent(t), h.NewWebhook(t)
	ann := issuer.As("ann")
	rest := limitedJWT(issuer) + "  push: {relay: true, " + toLoopback + "}\n"
	g := h.Serve(t, agentBlock(agent)+rest)
	startTask(t, g, agent, "t1", ann)
	agent.Handle(echoConfig)
	setPush(g, "t1", `{"id":"c","url":"`+webhook.URL+`"}`, ann).Want(t, 200)
	relay := relayPath(t, agent)

	h.Contains(t, reloadWith(t, g, "agents:\n"+agentNamed("renamed", agent.URL, "default: true")+rest), "reloaded")
	g.Post("/", h.RPC("message/send", messageIn("of-t1")), issuer.As("bob")).Want(t, 403, "forbidden")
	g.Post(relay, task("t1", "of-t1", "working")).Want(t, 200)
	webhook.AwaitCalls(t, 1)
	agent.Handle(h.Answer(result("null")))
	g.Post("/", h.RPC("tasks/pushNotificationConfig/delete", `{"id":"t1","pushNotificationConfigId":"c"}`), ann).Want(t, 200)
	g.Post(relay, "{}").Want(t, 404)
}

func TestOnlyTheSameURLAndHeadersShareAContext(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+agentNamed("twin", agent.URL, "")+agentNamed("other", agent.URL, "headers: {X-Tenant: b}")+limitedJWT(issuer)+exemptLoopback)
	send := func(name, context, caller string) *h.Response {
		return g.Post("/agents/"+name+"/", h.RPC("message/send", messageIn(context)), issuer.As(caller))
	}
	var won atomic.Int32
	var racers sync.WaitGroup
	for i := range 12 {
		racers.Go(func() {
			if send([]string{"echo", "twin"}[i%2], "c", fmt.Sprint("user", i)).Status == 200 {
				won.Add(1)
			}
		})
	}
	racers.Wait()
	h.Equal(t, "winners", won.Load(), 1)
	send("other", "c", "bob").Want(t, 200)

	// A registered agent has nothing of a configured one, even with its name and its URL.
	h.Contains(t, reloadWith(t, g, limitedJWT(issuer)+exemptLoopback), "reloaded")
	register(g, "echo", agent.URL, `,"visibility":"public"`, developer(issuer, "dev")).Want(t, 201)
	send("echo", "c", "bob").Want(t, 200)
}

func TestWhatACardSaysMakesNoAlias(t *testing.T) {
	t.Parallel()
	issuer, host := h.NewIssuer(t), h.NewAgent(t)
	host.HandleCard(cardsBelow(map[string]string{"": "/", "/weather": "http://0.0.0.0:9000/"}))
	g := h.Serve(t, "agents:\n"+agentNamed("payroll", host.URL, "")+
		agentNamed("weather", host.URL, "card_change_policy: auto, card_path: /weather/.well-known/agent-card.json")+withJWT(issuer))
	awaitCards(t, g, issuer.As("ann"), "payroll", "weather")
	send := func(name, caller string) *h.Response {
		return g.Post("/agents/"+name+"/", h.RPC("message/send", messageIn("main")), issuer.As(caller))
	}
	g.Post("/agents/weather/", h.Send("hi"), issuer.As("bob")).Want(t, 503)

	host.HandleCard(cardsBelow(map[string]string{"": "/", "/weather": "/weather/"}))
	g = startAgain(t, g)
	h.Eventually(t, "the card is corrected", func() bool { return g.Post("/agents/weather/", h.Send("hi"), issuer.As("eve")).Status == 200 })
	host.Handle(h.Answer(result(task("1", "main", "working")))) // each agent counts from 1
	send("payroll", "ann").Want(t, 200)
	send("weather", "bob").Want(t, 200)
	h.Equal(t, "Bob's task at payroll", isNotFound(g.Post("/agents/payroll/", h.RPC("tasks/get", `{"id":"1"}`), issuer.As("bob"))), true)
}

func TestARenameDuringAnUpgradeLosesNoOwner(t *testing.T) {
	t.Parallel()
	if os.Getenv(servers.PostgresVariable) != "" {
		t.Skip("it edits the SQLite file")
	}
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, limitedJWT(issuer))
	startTask(t, g, agent, "t1", issuer.As("ann"))
	g.Stop()
	// The release stored no addresses.
	_, err := openSQLite(t, filepath.Join(g.Dir, ".sentinel", "sentinel.db")).ExecContext(t.Context(), `DELETE FROM agent_addresses`)
	h.Must(t, err)
	g = startAgain(t, g, "agents:\n"+agentNamed("renamed", agent.URL, "")+limitedJWT(issuer))
	g.Post("/", h.RPC("message/send", messageIn("of-t1")), issuer.As("bob")).Want(t, 403, "forbidden")
	h.Equal(t, "the owner's", g.Post("/", h.RPC("tasks/get", `{"id":"t1"}`), issuer.As("ann")).Text("result", "id"), "t1")
}

func TestNamesThatBecomeAliasesKeepTheOwnersOfTheirContexts(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+agentNamed("twin", h.NewAgent(t).URL, "")+limitedJWT(issuer))
	owners := map[string]string{"echo": "ann", "twin": "bob"}
	for range 2 {
		for name, owner := range owners {
			g.Post("/agents/"+name+"/", h.RPC("message/send", messageIn("c")), issuer.As(owner)).Want(t, 200)
		}
		g = startAgain(t, g, agentBlock(agent)+agentNamed("twin", agent.URL, "")+agentNamed("third", agent.URL, "")+limitedJWT(issuer))
	}
	for _, owner := range owners {
		g.Post("/agents/third/", h.RPC("message/send", messageIn("c")), issuer.As(owner)).Want(t, 403, "forbidden")
	}
}
