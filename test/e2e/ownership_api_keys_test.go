package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const headerKey = `{"type":"apiKey","in":"header","name":"x-api-key"}`

func cardWithScheme(scheme string) string {
	return `{"securitySchemes":{"key":` + scheme + `},` + h.DefaultCard[1:]
}

func serveKeyed(t *testing.T, scheme, mode string) (*h.Gateway, *h.Agent) {
	t.Helper()
	agent := h.NewAgent(t)
	agent.SetCard(cardWithScheme(scheme))
	return h.Serve(t, agentBlock(agent)+"security: {auth: {mode: "+mode+"}}"), agent
}

func TestAnAPIKeyThatTheCardNamesMakesTheOwner(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		g, agent := serveKeyed(t, headerKey, "passthrough")
		ann, bob := "X-API-Key: anns-secret", "X-API-Key: bobs-secret"
		agent.Handle(w.answer(task("t1", "c1", "working")))
		w.send(g, "echo", h.Message("hi"), ann).Want(t, 200)
		h.Equal(t, "the agent's key", agent.LastCall(t).Header.Get("X-API-Key"), "anns-secret")

		first := g
		g = startAgain(t, g)
		for _, other := range [][]string{{bob}, nil, {ann, "Connection: X-API-Key"}, {ann, bob}} {
			wantBlocked(t, g, "her task", w.get(g, "echo", "t1", other...), "task_not_found")
			wantBlocked(t, g, "her context", w.send(g, "echo", messageIn("c1"), other...), "forbidden")
		}
		h.Contains(t, w.get(g, "echo", "t1", ann).Want(t, 200).Body, "c1")
		g.Stop()
		h.Lacks(t, first.Stdout.String()+first.Stderr.String()+g.Stdout.String()+g.Stderr.String(), "-secret")
	})
}

func TestAnAPIKeyInAnyPlaceSatisfiesTheStrictMode(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ scheme, query, header string }{
		"a header":      {headerKey, "", "X-API-Key: KEY"},
		"a 1.0 scheme":  {`{"apiKeySecurityScheme":{"location":"header","name":"X-Token"}}`, "", "X-Token: KEY"},
		"an underscore": {`{"type":"apiKey","in":"header","name":"api_key"}`, "", "api_key: KEY"},
		"a query":       {`{"type":"apiKey","in":"query","name":"code"}`, "?code=KEY", "X-Other: 1"},
		"a cookie":      {`{"type":"apiKey","in":"cookie","name":"sid"}`, "", "Cookie: theme=dark; sid=KEY"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, agent := serveKeyed(t, c.scheme, "passthrough-strict")
			agent.Handle(h.Answer(result(task("t1", "c1", "working"))))
			call := func(key, body string) *h.Response {
				return g.Post(echo+strings.Replace(c.query, "KEY", key, 1), body, strings.Replace(c.header, "KEY", key, 1))
			}
			h.Contains(t, g.Post(echo, h.Send("hi"), "X-Unnamed-Key: k").Want(t, 401, "auth_required").Body, "the API key that the agent's card names")
			call("", h.Send("hi")).Want(t, 401, "auth_required")
			g.RecordOf(call("anns-secret", h.Send("hi")).Want(t, 200)).Want(t, "a2a.auth.scheme", "api-key")
			h.Contains(t, h.ToJSON(agent.LastCall(t)), "anns-secret")

			get := h.RPC("tasks/get", `{"id":"t1"}`)
			wantBlocked(t, g, "another key", call("bobs-secret", get), "task_not_found")
			h.Contains(t, call("anns-secret", get).Want(t, 200).Body, "c1")
			g.Stop()
			h.Lacks(t, g.Stdout.String()+g.Stderr.String(), "-secret")
		})
	}
}

// An owner who is stored while the card names no key is what the release stored for any card.
func TestOwnersFromBeforeKeysCountedKeepTheirTasks(t *testing.T) {
	t.Parallel()
	webhook := h.NewWebhook(t)
	g, agent := serveEcho(t, "security: {push: {relay: true, "+toLoopback+"}}", "card_change_policy: auto")
	ann, otherKey := []string{h.Bearer("ann"), "X-API-Key: 1"}, []string{h.Bearer("ann"), "X-API-Key: 2"}
	startTask(t, g, agent, "old", ann...)
	agent.Handle(echoConfig)
	setPush(g, "old", pushTo(webhook.URL+"/before"), ann...).Want(t, 200)
	earlier := relayPath(t, agent)

	agent.SetCard(cardWithScheme(headerKey))
	g = startAgain(t, g)
	agent.Handle(h.Answer(result(`{"metadata":{"url":"` + g.URL + earlier + `"},` + task("old", "of-old", "working")[1:])))
	h.Contains(t, getTask(g, "old", ann...).Want(t, 200).Body, "/before")
	h.Equal(t, "another's", isNotFound(getTask(g, "old", h.Bearer("bob"), "X-API-Key: 1")), true)
	g.Post(echo, h.RPC("message/send", h.Message("hi", `"taskId":"old"`)), ann...).Want(t, 200)

	agent.Handle(echoConfig)
	setPush(g, "old", pushTo(webhook.URL+"/after"), ann...).Want(t, 200)
	for _, relay := range []string{earlier, relayPath(t, agent)} {
		g.Post(relay, task("old", "of-old", "working")).Want(t, 200)
	}
	webhook.AwaitCalls(t, 2)

	agent.Handle(h.Answer(result(task("new", "of-old", "working"))))
	g.Post(echo, h.RPC("message/send", messageIn("of-old")), ann...).Want(t, 200)
	h.Equal(t, "a new task, to another key", isNotFound(getTask(g, "new", otherKey...)), true)
	agent.Handle(h.Answer(result(listOf(task("old", "of-old", "completed"), task("new", "of-old", "working")))))
	h.Equal(t, "her list", g.Post(echo, h.RPC("ListTasks", "{}"), ann...).Text("result", "totalSize"), "2")
}

func TestACallerWhoSendsNoKeyKeepsHerTasksWhenTheCardDropsIt(t *testing.T) {
	t.Parallel()
	agent, ann := h.NewAgent(t), h.Bearer("ann")
	agent.SetCard(cardWithScheme(headerKey))
	g := h.Serve(t, agentBlock(agent, "card_change_policy: auto"))
	startTask(t, g, agent, "t1", ann)
	agent.SetCard(h.DefaultCard)
	g = startAgain(t, g)
	h.Contains(t, getTask(g, "t1", ann).Want(t, 200).Body, "of-t1")
	g.Post(echo, h.RPC("message/send", messageIn("of-t1")), ann).Want(t, 200)
}

func TestAKeyIsNotCalledMissingWhileThereIsNoCard(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.HandleCard(h.Status(500))
	g := h.Serve(t, agentBlock(agent)+agentNamed("up", h.NewAgent(t).URL, "")+agentNamed("hidden", agent.URL, "visibility: private, owner_email: a@example.com"))
	g.Post(echo, h.Send("hi"), "X-Agent-Secret: s").Want(t, 503, "agent_unavailable")
	g.Post(echo+"?code=s", h.Send("hi")).Want(t, 503, "agent_unavailable")
	g.Post(echo, h.Send("hi")).Want(t, 401, "auth_required")
	g.Post("/agents/hidden/", h.Send("hi"), "X-Agent-Secret: s").Want(t, 401, "auth_required")
	agent.WantCalls(t, 0)
}
