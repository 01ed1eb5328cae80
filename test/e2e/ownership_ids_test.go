package e2e

import (
	"fmt"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAnIDIsCheckedWhereverASendHoldsIt(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer := h.NewIssuer(t)
		g, agent := serveEcho(t, withJWT(issuer))
		ann := issuer.As("ann")
		startTask(t, g, agent, "t1", ann)
		agent.Handle(w.answer(task("t1", "of-t1", "working")))
		for params, reason := range map[string]string{
			besideMessage(`"contextId":"of-t1"`):                                     "forbidden",
			besideMessage(`"context_id":"of-t1"`):                                    "forbidden",
			besideMessage(`"sessionId":"of-t1"`):                                     "forbidden",
			besideMessage(`"configuration":{"contextId":"of-t1"}`):                   "forbidden",
			besideMessage(`"metadata":{"adk_session_id":["of-t1"]}`):                 "forbidden",
			besideMessage(`"metadata":{"configurable":{"thread_\u0069d":"of-t1"}}`):  "forbidden",
			h.Message("hi", `"metadata":{"shared":{"session":{"id":"of-t1"}}}`):      "forbidden",
			`{"message":{"parts":[{"text":"hi","metadata":{"ContextID":"of-t1"}}]}}`: "forbidden",
			besideMessage(`"metadata":{"turns":[{"contextId":"of-t1"}]}`):            "forbidden",
			besideMessage(`"metadata":{"session.id":"of-t1"}`):                       "forbidden",
			besideMessage(`"metadata":{"gen_ai.conversation.id":"of-t1"}`):           "forbidden",
			besideMessage(`"metadata":{"sessions":[{"id":"of-t1"}]}`):                "forbidden",
			besideMessage(`"metadata":{"tasks":[{"id":"t1"}]}`):                      "task_not_found",
			besideMessage(`"tasks":[{"id":"t1"}]`):                                   "task_not_found",
			besideMessage(`"taskId":"t1"`):                                           "task_not_found",
			besideMessage(`"id":"t1"`):                                               "task_not_found",
			besideMessage(`"reference_task_ids":["t1"]`):                             "task_not_found",
			besideMessage(`"configuration":{"task_id":"t1"}`):                        "task_not_found",
			h.Message("hi", `"metadata":{"parentTaskId":"t1"}`):                      "task_not_found",
		} {
			before := len(agent.Calls())
			wantBlocked(t, g, params, w.send(g, "echo", params, issuer.As("bob")), reason)
			agent.WantCalls(t, before)
			w.send(g, "echo", params, ann).Want(t, 200)
			agent.WantCalls(t, before+1)
		}
		bob := issuer.As("bob")
		for header, reason := range map[string]string{
			"X-Context-Id: of-t1": "forbidden", "X-Session-Ids: of-t1": "forbidden", `Sessionids: ["x", "of-t1"]`: "forbidden",
			"X-Task-Ids: t1": "task_not_found", "X-Reference-Task-Ids: t0, t1": "task_not_found",
		} {
			wantBlocked(t, g, header, w.send(g, "echo", h.Message("hi"), bob, header), reason)
		}
		h.Contains(t, w.send(g, "echo", h.Message("hi"), bob, "X-Session-Id: x, of-t1").Want(t, 403).Body, "metadata or headers, is another caller's context")
		wantBlocked(t, g, "an unknown task", w.send(g, "echo", besideMessage(`"taskId":"t9"`), bob), "task_not_found")
		wantBlocked(t, g, "two contexts", w.send(g, "echo", `{"message":{"contextId":"bobs"},"contextId":"of-t1"}`, bob), "invalid_request")
	})
}

func TestAContextBesideTheMessageIsClaimedAndOneInMetadataIsNot(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, limitedJWT(issuer))
	send := func(params, caller string) *h.Response {
		return g.Post(echo, h.RPC("message/send", params), issuer.As(caller))
	}
	send(besideMessage(`"contextId":"anns"`), "ann").Want(t, 200)
	send(messageIn("anns"), "bob").Want(t, 403, "forbidden")
	for _, caller := range []string{"ann", "bob"} {
		h.Lacks(t, send(besideMessage(`"metadata":{"session_id":"default","task_id":"JIRA-7"}`), caller).Want(t, 200).Body, "error")
		send(`{"message":{"parts":[{"data":{"contextId":"anns"}}]}}`, caller).Want(t, 200)
	}
}

func TestAnIDIsCheckedInOtherCallsToo(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer), "extra_methods: [x/fork]")
	ann, bob := issuer.As("ann"), issuer.As("bob")
	startTask(t, g, agent, "b1", bob)
	startTask(t, g, agent, "41", ann)
	agent.Handle(h.Answer(result(task("t2", "of-t2", "working"))))
	g.Post(echo, h.RPC("SendMessage", besideMessage(`"tenant":"acme"`)), ann).Want(t, 200)

	wantBlocked(t, g, "a send's query", g.Post(echo+"message:send?context_id=of-41", h.Message("hi"), bob), "forbidden")
	wantBlocked(t, g, "a get's query", g.Get(echo+"tasks/b1?contextId=of-41", bob), "forbidden")
	for body, reason := range map[string]string{
		h.RPC("tasks/get", `{"id":"b1","contextId":"of-41"}`):                      "forbidden",
		h.RPC("CancelTask", `{"id":"b1","metadata":{"taskId":"41"}}`):              "task_not_found",
		`{"jsonrpc":"2.0","id":1,"method":"ListTasks","params":{},"task_id":"41"}`: "task_not_found",
		h.RPC("x/fork", `{"id":"41"}`):                                             "task_not_found",
		h.RPC("x/fork", `{"task":{"id":41}}`):                                      "task_not_found",
		h.RPC("x/fork", `{"name":"tasks/41"}`):                                     "task_not_found",
		h.RPC("x/fork", `[{"id":"41"}]`):                                           "task_not_found",
		h.RPC("x/fork", `[4.1e1]`):                                                 "task_not_found",
		h.RPC("x/fork", `["41"]`):                                                  "task_not_found",
		h.RPC("x/fork", `{"taskId":"t2","tenant":"acme"}`):                         "task_not_found",
		h.RPC("x/fork", messageIn("of-41")):                                        "forbidden",
	} {
		wantBlocked(t, g, body, g.Post(echo, body, bob), reason)
	}
	agent.WantCalls(t, 3)
	g.Post(echo, h.RPC("x/fork", `{"id":"41"}`), ann).Want(t, 200)
	g.Post(echo, h.RPC("x/fork", `{"id":"no task"}`), bob).Want(t, 200)
	agent.WantCalls(t, 5)

	many, vector := make([]string, 1025), make([]float64, 1536)
	for i := range many {
		many[i] = fmt.Sprint("x", i)
	}
	for i := range vector {
		vector[i] = float64(i) + 0.5
	}
	g.Post(echo, h.RPC("x/fork", h.ToJSON([]any{vector})), bob).Want(t, 200)
	g.Post(echo, h.RPC("x/fork", `{"ids":`+h.ToJSON(many[1:])+`}`), bob).Want(t, 200)
	h.Contains(t, g.Post(echo, h.RPC("x/fork", `{"taskIds":`+h.ToJSON(many)+`}`), bob).Want(t, 400).Body, "at most 1024")
}

func TestAnAgentThatReadsNoIDsFromMetadataGetsAny(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent, "ignore_metadata_ids: true", "extra_methods: [x/do]")+agentNamed("checked", agent.URL, "")+withJWT(issuer))
	vic, inMetadata := issuer.As("vic"), besideMessage(`"metadata":{"session_id":"default"}`)
	g.Post(echo, h.RPC("message/send", messageIn("default")), issuer.As("bob")).Want(t, 200)
	h.Contains(t, g.Post("/agents/checked/", h.RPC("message/send", inMetadata), vic).Want(t, 403).Body, "ignore_metadata_ids")
	for body, status := range map[string]int{
		h.RPC("message/send", inMetadata):                                                                 200,
		h.RPC("message/send", h.Message("hi", `"metadata":{"a":{"thread_id":"default"}}`)):                200,
		h.RPC("x/do", `{"a":{"metadata":{"session_id":"default"}}}`):                                      200,
		h.RPC("message/send", messageIn("default")):                                                       403,
		h.RPC("message/send", besideMessage(`"sessionId":"default","metadata":{"session_id":"default"}`)): 403,
		h.RPC("x/do", `["default"]`):                                                                      403,
	} {
		h.Equal(t, body, g.Post(echo, body, vic, "X-Session-Id: default").Status, status)
	}
}
