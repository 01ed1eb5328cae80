package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	oldOnlyCard = `{"name":"old","url":"http://agent.invalid/rpc/","protocolVersion":"0.3.0","capabilities":{}}`
	tenantCard  = `{"name":"new","supportedInterfaces":[{"url":"http://agent.invalid/rest","protocolBinding":"HTTP+JSON","protocolVersion":"1.0","tenant":"acme"}]}`
	speaksV1    = "A2A-Version: 1.0"
)

// serveTranslated puts an agent with a card behind a gateway with JWTs, the default limits and the relay.
func serveTranslated(t *testing.T, card, keys string) (*h.Gateway, *h.Agent, *h.Issuer) {
	t.Helper()
	t.Parallel()
	agent, issuer := h.NewAgent(t), h.NewIssuer(t)
	agent.SetCard(card)
	config := fmt.Sprintf("agents: [{name: echo, url: %q, %s}]", agent.URL, keys) + limitedJWT(issuer) + "  push: {relay: true, " + toLoopback + "}\n"
	return h.Serve(t, config), agent, issuer
}

func TestANewClientReachesAnOldAgent(t *testing.T) {
	g, agent, issuer := serveTranslated(t, oldOnlyCard, "translate: true")
	ann, bob, webhook := issuer.As("ann"), issuer.As("bob"), h.NewWebhook(t)
	card := g.Get(echo+".well-known/agent-card.json", speaksV1).Want(t, 200)
	h.Equal(t, "the first two interfaces", card.Text("supportedInterfaces", 0, "protocolVersion")+" "+card.Text("supportedInterfaces", 1, "protocolVersion"), "0.3 1.0")

	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-A2A-Extensions", r.Header.Get("X-A2A-Extensions"))
		h.Answer(result(`{"kind":"task","id":"t1","contextId":"c1","status":{"state":"input-required"},"metadata":{"n":12345678901234567890.10}}`))(w, r)
	})
	sent := g.Post(echo+"message:send", `{"message":{"messageId":"m","role":"ROLE_USER","parts":[{"data":{"n":9007199254740993}}]},
		"configuration":{"taskPushNotificationConfig":{"url":"`+webhook.URL+`"}}}`, ann, speaksV1, "A2A-Extensions: urn:x").Want(t, 200)
	h.Contains(t, sent.Body, `{"task":{"id":"t1"`, "TASK_STATE_INPUT_REQUIRED", "12345678901234567890.10")
	h.Equal(t, "the extension", sent.Header.Get("A2A-Extensions"), "urn:x")
	h.Contains(t, agent.LastCall(t).Body, `"method":"message/send"`, `{"kind":"data","data":{"n":9007199254740993}}`, `"blocking":true`)
	h.Equal(t, "the agent's version", agent.LastCall(t).Header.Get("A2A-Version"), "")
	g.RecordOf(sent).Want(t, "a2a.protocol", "rest", "a2a.operation", "message/send")
	relay := relayPath(t, agent)

	g = startAgain(t, g)
	g.Post(relay, task("t1", "c1", "completed")).Want(t, 200)
	notified := webhook.AwaitCalls(t, 1)[0]
	h.Equal(t, "the notification", h.ParseJSON(notified.Body).Text("task", "status", "state"), "TASK_STATE_COMPLETED")
	h.Equal(t, "its type", notified.Header.Get("Content-Type"), "application/a2a+json")
	h.Equal(t, "her task", g.Get(echo+"tasks/t1", ann, speaksV1).Want(t, 200).Text("id"), "t1")
	h.Contains(t, g.Get(echo+"tasks/t1", bob, speaksV1).Want(t, 404).Body, "TASK_NOT_FOUND")

	agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"error":{"code":-32002,"message":"too late"}}`))
	h.Contains(t, g.Post(echo+"tasks/t1:cancel", "", ann, speaksV1).Want(t, 400).Body, "TASK_NOT_CANCELABLE", "too late")
}

func TestWhatCannotCrossGetsAnErrorOfA2As(t *testing.T) {
	g, agent, issuer := serveTranslated(t, oldOnlyCard, "translate: true")
	ann := issuer.As("ann")
	listed := g.Post(echo, h.RPC("ListTasks", "{}"), ann).Want(t, 200)
	h.Contains(t, listed.Body, "-32004", "UNSUPPORTED_OPERATION", "cannot be listed")
	g.RecordOf(listed).Want(t, "a2a.block_reason", "untranslatable")
	h.Contains(t, g.Post(echo+"acme/message:send", h.Message("hi"), ann).Want(t, 400).Body, "UNSUPPORTED_OPERATION", "no tenants")
	agent.WantCalls(t, 0)

	agent.Handle(h.Answer(result(task("t1", "c1", "dozing"))))
	h.Contains(t, g.Post(echo+"message:send", h.Message("hi"), ann).Want(t, 502).Body, "INVALID_AGENT_RESPONSE", `task \"t1\"`)
	g.Await(`dozing.*which A2A does not define`)
	h.Contains(t, g.Post(echo, h.RPC("tasks/get", `{"id":"t1"}`), ann).Want(t, 200).Body, "dozing") // it is hers, and its own dialect passes as it is
}

func TestATranslatedStreamPassesEachEventAtOnce(t *testing.T) {
	g, agent, issuer := serveTranslated(t, oldOnlyCard, "translate: true")
	seen := make(chan struct{})
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, "data: "+result(task("t1", "c1", "working"))+"\n\n")
		select {
		case <-seen:
			h.Emit(w, "data: "+result(`{"kind":"status-update","taskId":"t1","contextId":"c1","status":{"state":"canceled"},"final":true}`)+"\n\n")
		case <-r.Context().Done():
		}
	})
	stream := g.OpenStream(echo+"v1/message:stream", h.Message("hi"), issuer.As("ann"))
	h.Equal(t, "the first event", stream.Event().Text("task", "id"), "t1")
	close(seen)
	h.Equal(t, "the second", stream.Event().Text("statusUpdate", "status", "state"), "TASK_STATE_CANCELLED")
}

// A 0.3 caller names no tenant, and must not get round the owners that the agent's tenant has.
func TestAnOldCallerIsJudgedUnderTheAgentsTenant(t *testing.T) {
	g, agent, issuer := serveTranslated(t, tenantCard, "translate: true")
	ann, bob := issuer.As("ann"), issuer.As("bob")
	const anns = `{"id":"t1","contextId":"c1","status":{"state":"TASK_STATE_WORKING"}}`
	agent.Handle(h.Answer(`{"task":` + anns + `}`))
	g.Post(echo+"acme/message:send", h.Message("hi"), ann, speaksV1).Want(t, 200)

	g.Post(echo, h.RPC("message/send", h.Message("hi", `"contextId":"c1"`)), bob).Want(t, 403, "forbidden")
	g.Post(echo, h.RPC("message/send", h.Message("hi", `"metadata":{"sessionId":"c1"}`)), bob).Want(t, 403, "forbidden")
	agent.WantCalls(t, 1)

	agent.Handle(h.Answer(anns))
	h.Equal(t, "her task", g.Post(echo, h.RPC("tasks/get", `{"id":"t1"}`), ann).Want(t, 200).Text("result", "kind"), "task")
	h.Equal(t, "the agent's path", agent.LastCall(t).URI, "/rest/acme/tasks/t1")
	agent.Handle(h.Answer(`{"tasks":[` + anns + `]}`))
	h.Contains(t, g.Get(echo+"v1/tasks", ann).Want(t, 200).Body, `"id":"t1"`)
	h.Lacks(t, g.Get(echo+"v1/tasks", bob).Want(t, 200).Body, "t1")
}

func TestDialectOverridesTheCard(t *testing.T) {
	g, agent, issuer := serveTranslated(t, tenantCard, "translate: true, dialect: 0.3-json-rpc")
	g.Post(echo+"message:send", h.Message("hi"), issuer.As("ann"), speaksV1).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, `"method":"message/send"`)
	h.Equal(t, "the card's first transport", g.Get(echo+".well-known/agent-card.json").Want(t, 200).Text("preferredTransport"), "JSONRPC")
}

func TestNothingIsTranslatedUnlessAsked(t *testing.T) {
	g, agent, issuer := serveTranslated(t, oldOnlyCard, "")
	h.Lacks(t, g.Get(echo+".well-known/agent-card.json", speaksV1).Want(t, 200).Body, "supportedInterfaces")
	g.Post(echo+"message:send", h.Message("hi"), issuer.As("ann"), speaksV1).Want(t, 404, "not_found")
	call := h.RPC("SendMessage", h.Message("hi"))
	g.Post(echo, call, issuer.As("ann"), speaksV1).Want(t, 200)
	h.Equal(t, "what the agent got", agent.LastCall(t).Body, call)
}

func TestServeWithAnAgentTranslates(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	g := h.ServeIn(t, t.TempDir(), nil, "--agent", agent.URL, "--port", "0")
	h.Contains(t, g.Post("/", h.RPC("SendMessage", h.Message("hi")), speaksV1).Want(t, 200).Body, "ROLE_AGENT")
	h.Equal(t, "the method", strings.Count(agent.LastCall(t).Body, "message/send"), 1)
}
