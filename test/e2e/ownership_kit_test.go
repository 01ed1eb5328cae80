package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// wire is one of the four dialects.
type wire struct {
	name         string
	rpc, current bool
}

// onEveryWire runs test for each dialect, side by side.
func onEveryWire(t *testing.T, test func(*testing.T, wire)) {
	t.Parallel()
	for _, w := range []wire{{"0.3 JSON-RPC", true, false}, {"1.0 JSON-RPC", true, true}, {"0.3 REST", false, false}, {"1.0 REST", false, true}} {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			test(t, w)
		})
	}
}

// call takes the operation's JSON-RPC names in 0.3 and 1.0, and its REST route, as "GET /tasks".
func (w wire) call(g *h.Gateway, agent, legacy, current, route, params string, headers ...string) *h.Response {
	method, path, _ := strings.Cut(route, " ")
	if !w.current {
		current, path = legacy, "/v1"+path
	} else {
		headers = append(headers, "A2A-Version: 1.0")
	}
	switch base := "/agents/" + agent; {
	case w.rpc:
		return g.Post(base+"/", h.RPC(current, params), headers...)
	case method == http.MethodGet:
		return g.Get(base+path, headers...)
	default:
		return g.Post(base+path, params, headers...)
	}
}

func (w wire) send(g *h.Gateway, agent, params string, headers ...string) *h.Response {
	return w.call(g, agent, "message/send", "SendMessage", "POST /message:send", params, headers...)
}

func (w wire) get(g *h.Gateway, agent, id string, headers ...string) *h.Response {
	return w.call(g, agent, "tasks/get", "GetTask", "GET /tasks/"+id, `{"id":"`+id+`"}`, headers...)
}

func (w wire) list(g *h.Gateway, agent string, headers ...string) *h.Response {
	return w.call(g, agent, "tasks/list", "ListTasks", "GET /tasks", "{}", headers...)
}

// answer is an agent's handler that answers with payload.
func (w wire) answer(payload string) http.HandlerFunc {
	if w.rpc {
		payload = result(payload)
	}
	return h.Answer(payload)
}

func listOf(tasks ...string) string { return `{"tasks":[` + strings.Join(tasks, ",") + `]}` }

// messageIn is the params of a send into a context.
func messageIn(context string) string { return h.Message("hi", `"contextId":"`+context+`"`) }

// besideMessage is the params of a send, with more fields.
func besideMessage(fields string) string {
	return strings.TrimSuffix(h.Message("hi"), "}") + "," + fields + "}"
}

// limitedJWT is withJWT under the default limits.
func limitedJWT(issuer *h.Issuer) string {
	return fmt.Sprintf("\nsecurity:\n  auth: {mode: jwt, schemes: [%s]}\n", issuer.Scheme())
}

func tasksAdmin(issuer *h.Issuer) string {
	return issuer.As("root", h.Claims{"permissions": []string{"agents.invoke", "tasks.admin"}})
}

// startAgain stops g, and starts a gateway on its data, with another configuration if one is given.
func startAgain(t *testing.T, g *h.Gateway, config ...string) *h.Gateway {
	t.Helper()
	g.Stop()
	for _, text := range config {
		h.WriteFile(t, g.Dir, "sentinel.yaml", text)
	}
	return h.ServeIn(t, g.Dir, nil, "--port", "0")
}

func wantBlocked(t *testing.T, g *h.Gateway, what string, resp *h.Response, reason string) {
	t.Helper()
	h.Equal(t, what, g.RecordOf(resp).Attribute("a2a.block_reason"), reason)
}
