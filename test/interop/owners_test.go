//go:build interop

package interop

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// dialect spells the calls of one version on one binding.
type dialect struct{ legacy, rest bool }

// request is a JSON-RPC call or a REST route, with TASK where the task's id goes.
type request struct{ method, params, route, body string }

func (d dialect) message(text, fields string) string {
	parts := `"role":"ROLE_USER","parts":[{"text":%q}]`
	if d.legacy && d.rest {
		parts = `"role":"ROLE_USER","content":[{"text":%q}]`
	} else if d.legacy {
		parts = `"kind":"message","role":"user","parts":[{"kind":"text","text":%q}]`
	}
	return fmt.Sprintf(`{"message":{%s"messageId":%q,`+parts+`}`, fields, rand.Text(), text)
}

func (d dialect) pick(legacy, current string) string {
	if d.legacy {
		return legacy
	}
	return current
}

func (d dialect) send(text, fields string) request {
	params := d.message(text, fields) + "}"
	return request{d.pick("message/send", "SendMessage"), params, "POST message:send", params}
}

func (d dialect) get() request {
	return request{d.pick("tasks/get", "GetTask"), `{"id":"TASK"}`, "GET tasks/TASK", ""}
}

// attempts is every call that names a task.
func (d dialect) attempts(webhook string) []request {
	const configs = "tasks/TASK/pushNotificationConfigs"
	one, url := d.pick(`{"id":"TASK","pushNotificationConfigId":"c"}`, `{"taskId":"TASK","id":"c"}`), `"url":"`+webhook+`"`
	return []request{
		d.get(), d.send("go", `"taskId":"TASK",`), d.send("go", `"referenceTaskIds":["TASK"],`),
		{d.pick("tasks/cancel", "CancelTask"), `{"id":"TASK"}`, "POST tasks/TASK:cancel", "{}"},
		{d.pick("tasks/resubscribe", "SubscribeToTask"), `{"id":"TASK"}`, "POST tasks/TASK:subscribe", "{}"},
		{
			d.pick("tasks/pushNotificationConfig/set", "CreateTaskPushNotificationConfig"),
			`{"taskId":"TASK",` + d.pick(`"pushNotificationConfig":{`+url+`}`, url) + `}`,
			"POST " + configs, d.pick(`{"parent":"tasks/TASK","config":{"pushNotificationConfig":{`+url+`}}}`, `{`+url+`}`),
		},
		{d.pick("tasks/pushNotificationConfig/get", "GetTaskPushNotificationConfig"), one, "GET " + configs + "/c", ""},
		{d.pick("tasks/pushNotificationConfig/delete", "DeleteTaskPushNotificationConfig"), one, "DELETE " + configs + "/c", ""},
		{d.pick("tasks/pushNotificationConfig/list", "ListTaskPushNotificationConfigs"), d.pick(`{"id":"TASK"}`, `{"taskId":"TASK"}`), "GET " + configs, ""},
	}
}

func (d dialect) open(g *h.Gateway, agent string, r request, task, token string) *h.Stream {
	method, path, body := "POST", "", h.RPC(r.method, r.params)
	if d.rest {
		method, path, _ = strings.Cut(r.route, " ")
		path, body = d.pick("v1/", "")+path, r.body
	}
	return g.Open(method, "/agents/"+agent+"/"+strings.ReplaceAll(path, "TASK", task), strings.NewReader(strings.ReplaceAll(body, "TASK", task)),
		h.Bearer(token), "A2A-Version: "+d.pick("0.3", "1.0"))
}

// taskIn finds the task in an answer or an event.
func taskIn(doc h.JSON) h.JSON {
	for _, wrapper := range []string{"result", "task"} {
		if inner := doc.Get(wrapper); inner != nil {
			doc = h.JSON{Value: inner}
		}
	}
	return doc
}

type target struct {
	agent string
	dialect
}

func everyTarget() []target {
	var targets []target
	for _, rest := range []bool{false, true} {
		targets = append(targets, target{"current", dialect{false, rest}}, target{"compat", dialect{true, rest}}, target{"legacy", dialect{true, rest}})
	}
	return targets
}

func TestCallersAreKeptApartBeforeAndAfterACrash(t *testing.T) {
	t.Parallel()
	idp, webhook := startProvider(t), h.NewWebhook(t)
	g := serveAgents(t, idp, false)
	alice, bob := idp.token(t, "test-client", ""), idp.token(t, "other-client", "")
	keptApart := func(to target, task h.JSON) {
		t.Helper()
		id := task.Text("id")
		for _, attempt := range to.attempts(webhook.URL) {
			foreign := to.open(g, to.agent, attempt, id, bob)
			body := foreign.Rest()
			h.Contains(t, body, "Task not found")
			g.RecordOf(foreign.Response).Want(t, "a2a.block_reason", "task_not_found")
			attempt.params, attempt.body = strings.ReplaceAll(attempt.params, `eId":"`, `eId":"x`), strings.ReplaceAll(attempt.body, `eId":"`, `eId":"x`)
			h.Equal(t, "the answer for an unknown task", to.open(g, to.agent, attempt, "missing", bob).Rest(), body)
		}
		to.open(g, to.agent, to.send("hi", `"contextId":"`+task.Text("contextId")+`",`), "", bob).Want(t, 403)
		if !to.legacy {
			list := request{"ListTasks", "{}", "GET tasks", ""}
			h.Contains(t, to.open(g, to.agent, list, "", bob).Rest(), `"tasks":[]`, `"totalSize":0`)
			h.Contains(t, to.open(g, to.agent, list, "", alice).Rest(), id)
		}
		h.Equal(t, "the owner's task", taskIn(h.ParseJSON(to.open(g, to.agent, to.get(), id, alice).Rest())).Text("id"), id)
	}

	started := map[target]h.JSON{}
	for _, to := range everyTarget() {
		start := to.send("slow never", "")
		start.method, start.route = to.pick("message/stream", "SendStreamingMessage"), "POST message:stream"
		started[to] = taskIn(to.open(g, to.agent, start, "", alice).Event()) // the stream stays open
		keptApart(to, started[to])
	}
	g.Kill()
	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	for to, task := range started {
		keptApart(to, task)
	}
	webhook.WantCalls(t, 0)
}

func TestRealAgentsNotifyThroughTheRelay(t *testing.T) {
	t.Parallel()
	idp := startProvider(t)
	g, token := serveAgents(t, idp, true), idp.token(t, "test-client", "")
	for _, to := range everyTarget() {
		webhook, key := h.NewWebhook(t), to.pick("pushNotificationConfig", "taskPushNotificationConfig")
		if to.legacy && to.rest {
			key = "pushNotification"
		}
		send := to.send("", "")
		send.params = to.message("hi", "") + fmt.Sprintf(`,"configuration":{%q:{"url":%q,"token":"mine"}}}`, key, webhook.URL)
		send.body = send.params
		id := taskIn(h.ParseJSON(to.open(g, to.agent, send, "", token).Rest())).Text("id")
		h.Eventually(t, fmt.Sprint("the task's end is notified by ", to), func() bool {
			calls := webhook.Calls()
			return len(calls) > 0 && strings.Contains(strings.ToLower(calls[len(calls)-1].Body), "completed")
		})
		last := webhook.LastCall(t)
		h.Contains(t, last.Body, id)
		h.Equal(t, "sender and token", last.Header.Get("User-Agent")+" "+last.Header.Get("X-A2A-Notification-Token"), "sentinel mine")
	}
}
