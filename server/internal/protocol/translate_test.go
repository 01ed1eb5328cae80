package protocol

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

// One send, as each dialect's specification writes it.
const (
	hook    = `"id":"p","url":"https://hook.invalid/","token":"k"`
	oldSend = `{"message":{"kind":"message","messageId":"m","contextId":"c","role":"user","metadata":{"n":12345678901234567890.10},"parts":[
		{"kind":"text","text":"hi"},{"kind":"data","data":{"amount":1e3}},
		{"kind":"file","file":{"bytes":"/+8=","mimeType":"a/b","name":"f"}},{"kind":"file","file":{"uri":"https://files.invalid/"}}]},
		"configuration":{"blocking":false,"historyLength":2,"pushNotificationConfig":{` + hook + `,"authentication":{"schemes":["Basic"],"credentials":"s"}}},"novel":1}`
	oldRESTSend = `{"message":{"messageId":"m","contextId":"c","role":"ROLE_USER","metadata":{"n":12345678901234567890.10},"content":[
		{"text":"hi"},{"data":{"data":{"amount":1e3}}},
		{"file":{"fileWithBytes":"/+8=","mimeType":"a/b","name":"f"}},{"file":{"fileWithUri":"https://files.invalid/"}}]},
		"configuration":{"blocking":false,"historyLength":2,"pushNotification":{` + hook + `,"authentication":{"schemes":["Basic"],"credentials":"s"}}},"novel":1}`
	newSend = `{"message":{"messageId":"m","contextId":"c","role":"ROLE_USER","metadata":{"n":12345678901234567890.10},"parts":[
		{"text":"hi"},{"data":{"amount":1e3}},{"raw":"/+8=","mediaType":"a/b","filename":"f"},{"url":"https://files.invalid/"}]},
		"configuration":{"returnImmediately":true,"historyLength":2,"taskPushNotificationConfig":{` + hook + `,"authentication":{"scheme":"Basic","credentials":"s"}}},"novel":1}`
)

type spelt struct{ request, body string }

func TestEachCallCrossesBetweenAllDialects(t *testing.T) {
	const configs = "/tasks/t/pushNotificationConfigs"
	for _, spellings := range [][4]spelt{
		{{"message/send", oldSend}, {"POST /v1/message:send", oldRESTSend}, {"SendMessage", newSend}, {"POST /message:send", newSend}},
		{{"tasks/get", `{"id":"t","historyLength":3}`}, {"GET /v1/tasks/t?historyLength=3", ""}, {"GetTask", `{"id":"t","historyLength":3}`}, {"GET /tasks/t?historyLength=3", ""}},
		{{"tasks/cancel", `{"id":"t"}`}, {"POST /v1/tasks/t:cancel", "{}"}, {"CancelTask", `{"id":"t"}`}, {"POST /tasks/t:cancel", "{}"}},
		{{"tasks/resubscribe", `{"id":"t"}`}, {"GET /v1/tasks/t:subscribe", ""}, {"SubscribeToTask", `{"id":"t"}`}, {"POST /tasks/t:subscribe", "{}"}},
		{
			{"tasks/pushNotificationConfig/set", `{"taskId":"t","pushNotificationConfig":{` + hook + `}}`},
			{"POST /v1" + configs, `{"parent":"tasks/t","configId":"p","config":{"name":"` + configs[1:] + `/p","pushNotificationConfig":{` + hook + `}}}`},
			{"CreateTaskPushNotificationConfig", `{"taskId":"t",` + hook + `}`}, {"POST " + configs, `{"taskId":"t",` + hook + `}`},
		},
		{
			{"tasks/pushNotificationConfig/delete", `{"id":"t","pushNotificationConfigId":"p"}`}, {"DELETE /v1" + configs + "/p", ""},
			{"DeleteTaskPushNotificationConfig", `{"taskId":"t","id":"p"}`}, {"DELETE " + configs + "/p", ""},
		},
		{{"tasks/pushNotificationConfig/list", `{"id":"t"}`}, {"GET /v1" + configs, ""}, {"ListTaskPushNotificationConfigs", `{"taskId":"t"}`}, {"GET " + configs, ""}},
		{{"agent/getAuthenticatedExtendedCard", "{}"}, {"GET /v1/card", ""}, {"GetExtendedAgentCard", "{}"}, {"GET /extendedAgentCard", ""}},
	} {
		for _, from := range spellings {
			for i, to := range jsonDialects {
				_, sent, err := Translate(parse(t, from.request, from.body), to)
				h.Must(t, err)
				got, want, what := sent, parse(t, spellings[i].request, spellings[i].body), from.request+" as "+to.String()
				h.Equal(t, what, got.HTTPMethod+got.Path+got.Query.Encode(), want.HTTPMethod+want.Path+want.Query.Encode())
				if len(got.Body)+len(want.Body) > 0 {
					h.Equal(t, what, h.ParseJSON(string(got.Body)).Text("method"), h.ParseJSON(string(want.Body)).Text("method"))
					sameJSON(t, what, got.RedactedParams(), string(want.RedactedParams()))
				}
			}
		}
	}
}

func TestWhatADialectImpliesIsSpeltOut(t *testing.T) {
	const message = `"message":{"parts":[{"text":"hi"}]}`
	for _, c := range []struct {
		spelt
		to   Dialect
		want string
	}{
		{spelt{"SendMessage", `{` + message + `}`}, oldREST, `"blocking":true`},
		{spelt{"message/send", `{` + message + `,"configuration":{}}`}, oldREST, `"blocking":true`},
		{spelt{"POST /v1/message:send", `{` + message + `,"configuration":{"historyLength":0}}`}, newRPC, `"configuration":{"returnImmediately":true}`},
		{spelt{"message/send", `{` + message + `,"context_id":"c"}`}, newRPC, `"message":{"contextId":"c"`},
		{spelt{"tasks/pushNotificationConfig/get", `{"id":"t"}`}, newRPC, `{"id":"t","taskId":"t"}`},
		{spelt{"SendMessage", `{"message":{"parts":[{"data":[1],"mediaType":"a/b"}]}}`}, oldRPC, `"data":{"value":[1]},"metadata":{"data_part_compat":true,"media_type_compat":"a/b"}`},
		{spelt{"message/send", `{"message":{"parts":[{"data":{"value":7},"metadata":{"data_part_compat":true}}]}}`}, newRPC, `"parts":[{"data":7}]`},
		{spelt{"GET /v1/tasks?status=TASK_STATE_CANCELLED&includeArtifacts=true", ""}, newRPC, `{"status":"TASK_STATE_CANCELED","includeArtifacts":true}`},
	} {
		_, sent, err := Translate(parse(t, c.request, c.body), c.to)
		h.Must(t, err)
		h.Contains(t, string(sent.Body), c.want)
	}
}

func TestWebhooksWithoutIDsStayApartAtAnOlderAgent(t *testing.T) {
	ids := map[string]bool{}
	for range 2 {
		_, sent, err := Translate(parse(t, "CreateTaskPushNotificationConfig", `{"taskId":"t","url":"u"}`), oldRPC)
		h.Must(t, err)
		ids[sent.Push.ID] = true
	}
	h.Equal(t, "different ids", len(ids), 2)
}

func TestWhatCannotBeCarriedIsRefused(t *testing.T) {
	for _, c := range []struct {
		spelt
		to   Dialect
		want string
	}{
		{spelt{"ListTasks", `{}`}, oldRPC, "cannot be listed"},
		{spelt{"GET /acme/tasks/t", ""}, oldRPC, "no tenants"},
		{spelt{"tasks/get", `{"id":"t","metadata":{"a":1}}`}, newRPC, "no metadata"},
		{spelt{"tasks/get", `{"id":"t","novel":1}`}, newREST, `"novel"`},
		{spelt{"tasks/get", `{"id":"../card"}`}, newREST, "a different route"},
		{spelt{"SendMessage", `{"message":{"referenceTaskIds":["t"]}}`}, oldREST, "referenceTaskIds"},
		{spelt{"message/send", `{"message":{"parts":[{"file":{"uri":"u","sha":"1"}}]}}`}, newRPC, `"sha"`},
		{spelt{"tasks/pushNotificationConfig/set", `{"taskId":"t","pushNotificationConfig":{"url":"u","authentication":{"schemes":["a","b"]}}}`}, newRPC, "one authentication scheme"},
		{spelt{"ListTaskPushNotificationConfigs", `{"taskId":"t","pageToken":"next"}`}, oldRPC, "no pages"},
		{spelt{"extra", `{}`}, newREST, "not one of A2A's"},
	} {
		_, _, err := Translate(parse(t, c.request, c.body), c.to)
		h.Equal(t, c.request, refusal.From(err).Reason, refusal.Untranslatable)
		h.Contains(t, fmt.Sprint(err), c.want)
	}
}

func TestWhatAgentsCouldReadDifferentlyIsRefused(t *testing.T) {
	part := func(request, part string) spelt { return spelt{request, `{"message":{"parts":[` + part + `]}}`} }
	for _, c := range []spelt{
		part("SendMessage", `{"text":"hi","data":{"amount":900}}`),
		part("SendMessage", `{"url":"https://a.invalid","file":{"uri":"https://b.invalid"}}`),
		part("SendMessage", `{"url":"u","mediaType":"a/b","file":{"mimeType":"c/d"}}`),
		part("SendMessage", `{"raw":"not base64!"}`),
		part("SendMessage", `{"Data":{"amount":900}}`),
		part("SendMessage", `{}`),
		part("message/send", `{"kind":"text","data":{"amount":900}}`),
		part("message/send", `{"data":{"value":{"amount":900}},"metadata":{"data_part_\u0063ompat":true}}`),
		part("message/send", `{"data":{"value":1,"amount":900},"metadata":{"data_part_compat":true}}`),
		part("POST /v1/message:send", `{"data":{"amount":1,"data":{"amount":900}}}`),
		part("POST /v1/message:send", `{"data":{"DATA":{"amount":900}}}`),
		part("POST /v1/message:send", `{"kind":"data","data":{"data":{"amount":900}}}`),
		{"SendMessage", `{"message":{"role":"system"}}`},
		{"SendMessage", `{"configuration":{"blocking":true,"returnImmediately":true}}`},
		{"POST /message:send?historyLength=1", `{"configuration":{"historyLength":2}}`},
		{"GetTaskPushNotificationConfig", `{"taskId":"t","id":"p","pushNotificationConfigId":"q"}`},
	} {
		_, err := Decode(parse(t, c.request, c.body))
		h.Equal(t, c.body, refusal.From(err).Reason, refusal.InvalidRequest)
	}
}

func TestParamsGainTheSpellingOfJSONRPC(t *testing.T) {
	for _, c := range []struct {
		spelt
		agent a2a.Version
		want  string
	}{
		{spelt{"tasks/get", `{"id":"t","history_length":1}`}, a2a.V03, `{"id":"t","history_length":1,"historyLength":1}`},
		{spelt{"GET /tasks/t?history_length=1", ""}, a2a.V1, `{"id":"t","historyLength":1}`},
		{spelt{"extra", `[1]`}, a2a.V1, `[1]`},
		{
			spelt{"POST /v1/message:send", `{"request":{"content":[{"data":{"data":{"n":1}}}]}}`}, a2a.V03,
			`{"request":{"content":[{"data":{"data":{"n":1}}}]},"message":{"kind":"message","parts":[{"kind":"data","data":{"n":1}}]}}`,
		},
		{
			spelt{"POST /v1/message:send", `{"message":{"role":"ROLE_USER","parts":[{"data":{"data":{"n":1}}}]}}`}, a2a.V03,
			`{"message":{"kind":"message","role":"ROLE_USER","parts":[{"kind":"data","data":{"data":{"n":1},"n":1}}]}}`,
		},
		{
			spelt{"message/send", `{"message":{"parts":[{"url":"","file":{"uri":"u"}}]}}`}, a2a.V1,
			`{"message":{"parts":[{"url":"u","file":{"uri":"u"}}]}}`,
		},
		{
			spelt{"CreateTaskPushNotificationConfig", `{"taskId":"t","url":"u","token":"secret"}`}, a2a.V03,
			`{"taskId":"t","url":"u","token":"[redacted]","pushNotificationConfig":{"url":"u","token":"[redacted]"}}`,
		},
	} {
		call := parse(t, c.request, c.body)
		decoded, err := Decode(call)
		h.Must(t, err)
		params, err := Params(call, decoded, c.agent)
		h.Must(t, err)
		sameJSON(t, c.request, params, c.want)
	}
}

func answerIn(d Dialect, key, payload string) string {
	if d.Binding == a2a.REST {
		return payload
	}
	return `{"jsonrpc":"2.0","id":1,"` + key + `":` + payload + `}`
}

func translationOf(t testing.TB, op a2a.Operation, caller, agent Dialect) *Translation {
	params := &Request{Operation: op}
	if op.NeedsTask() {
		params.TaskID = "t"
	}
	if op == a2a.DeletePush {
		params.PushID = "p"
	}
	request, err := params.Encode(caller, a2a.RPCID("1"))
	h.Must(t, err)
	call, err := a2a.Parse(request)
	h.Must(t, err)
	translation, _, err := Translate(call, agent)
	h.Must(t, err)
	return translation
}

type answerCase struct {
	op                    a2a.Operation
	old, oldREST, current string
}

func (c answerCase) in(d Dialect) string {
	return answerIn(d, "result", map[Dialect]string{oldRPC: c.old, oldREST: c.oldREST, newRPC: c.current, newREST: c.current}[d])
}

func answerCases() []answerCase {
	const ids, at = `"taskId":"t","contextId":"c",`, `"timestamp":"2026-01-02T03:04:05Z"`
	return []answerCase{
		{
			a2a.GetTask,
			`{"kind":"task","id":"t","contextId":"c","status":{"state":"canceled",` + at + `},"history":[{"kind":"message","role":"agent","parts":[]}],"novel":[1.0]}`,
			`{"id":"t","contextId":"c","status":{"state":"TASK_STATE_CANCELLED",` + at + `},"history":[{"role":"ROLE_AGENT","content":[]}],"novel":[1.0]}`,
			`{"id":"t","contextId":"c","status":{"state":"TASK_STATE_CANCELED",` + at + `},"history":[{"role":"ROLE_AGENT","parts":[]}],"novel":[1.0]}`,
		},
		{
			a2a.Stream, `{"kind":"status-update",` + ids + `"status":{"state":"input-required"},"final":true}`,
			`{"statusUpdate":{` + ids + `"status":{"state":"TASK_STATE_INPUT_REQUIRED"},"final":true}}`,
			`{"statusUpdate":{` + ids + `"status":{"state":"TASK_STATE_INPUT_REQUIRED"}}}`,
		},
		{
			a2a.Stream, `{"kind":"artifact-update",` + ids + `"append":true,"artifact":{"artifactId":"a","parts":[{"kind":"text","text":"#","metadata":{"media_type_compat":"text/markdown"}}]}}`,
			`{"artifactUpdate":{` + ids + `"append":true,"artifact":{"artifactId":"a","parts":[{"text":"#","metadata":{"media_type_compat":"text/markdown"}}]}}}`,
			`{"artifactUpdate":{` + ids + `"append":true,"artifact":{"artifactId":"a","parts":[{"text":"#","mediaType":"text/markdown"}]}}}`,
		},
		{a2a.Send, `{"kind":"message","messageId":"m","parts":[]}`, `{"message":{"messageId":"m","content":[]}}`, `{"message":{"messageId":"m","parts":[]}}`},
		{
			a2a.ListPush, `[{"taskId":"t","pushNotificationConfig":{` + hook + `}}]`,
			`{"configs":[{"name":"tasks/t/pushNotificationConfigs/p","pushNotificationConfig":{` + hook + `}}]}`, `{"configs":[{"taskId":"t",` + hook + `}]}`,
		},
		{a2a.DeletePush, `null`, `{}`, `{}`},
	}
}

func TestEachAnswerCrossesBetweenAllDialects(t *testing.T) {
	for _, c := range answerCases() {
		for _, caller := range jsonDialects {
			for _, agent := range jsonDialects {
				status, body, err := translationOf(t, c.op, caller, agent).Answer(http.StatusCreated, []byte(c.in(agent)))
				h.Must(t, err)
				h.Equal(t, "status", status, http.StatusOK)
				sameJSON(t, fmt.Sprint(c.op, " from ", agent, " to ", caller), body, c.in(caller))
			}
		}
	}
}

func TestErrorsCrossByTheirReason(t *testing.T) {
	const info = `[{"@type":"type.googleapis.com/google.rpc.ErrorInfo","reason":"TASK_NOT_CANCELABLE","domain":"a2a-protocol.org"}]`
	errors := map[Dialect]string{
		oldRPC: `{"code":-32002,"message":"no"}`, oldREST: `{"code":-32002,"message":"no"}`, newRPC: `{"code":-32002,"message":"no","data":` + info + `}`,
		newREST: `{"error":{"code":400,"status":"FAILED_PRECONDITION","message":"no","details":` + info + `}}`,
	}
	statusOf := map[a2a.Binding]int{a2a.JSONRPC: http.StatusOK, a2a.REST: http.StatusBadRequest}
	for _, caller := range jsonDialects {
		for _, agent := range jsonDialects {
			status, body, err := translationOf(t, a2a.CancelTask, caller, agent).Answer(statusOf[agent.Binding], []byte(answerIn(agent, "error", errors[agent])))
			h.Must(t, err)
			h.Equal(t, "status", status, statusOf[caller.Binding])
			sameJSON(t, fmt.Sprint(agent, " to ", caller), body, answerIn(caller, "error", errors[caller]))
		}
	}
}

func TestOddAnswers(t *testing.T) {
	for _, c := range []struct {
		caller, agent Dialect
		status        int
		body          string
		wantStatus    int
		want          string
	}{
		{newREST, oldRPC, 401, `{"error":{"code":-32600,"message":"expired"}}`, 401, "expired"},
		{newRPC, oldRPC, 429, `{"error":{"code":-32603,"message":"slow"}}`, 429, "slow"},
		{newRPC, oldREST, 404, `{"message":"gone"}`, 200, `{"code":-32001,"message":"gone"`},
		{newRPC, oldRPC, 413, "<html>", 413, "<html>"},
		{newRPC, oldRPC, 401, `{"error":"who are you"}`, 401, "who are you"},
		{oldRPC, newREST, 429, `{"error":{"code":429,"status":"RESOURCE_EXHAUSTED","message":"slow"}}`, 429, `"message":"slow"`},
		{newREST, oldRPC, 200, `{"error":{"code":-32050,"message":"own","data":{"a":1}}}`, 500, `{"code":"-32050"}},{"@type":"` + structType + `","value":{"a":1}}`},
		{newREST, oldRPC, 200, `{"result":{"id":"t","status":{"state":"unknown","timestamp":"2026-01-02T03:04:05.5"}}}`, 200, `"TASK_STATE_UNSPECIFIED","timestamp":"2026-01-02T03:04:05.5Z"`},
	} {
		status, body, err := translationOf(t, a2a.GetTask, c.caller, c.agent).Answer(c.status, []byte(c.body))
		h.Must(t, err)
		h.Equal(t, c.body, status, c.wantStatus)
		h.Contains(t, string(body), c.want)
	}
	for _, body := range []string{"<html>", `{}`, `{"result":{"messageId":"m"}}`, `{"result":{"id":"t","status":{"state":"paused"}}}`} {
		_, _, err := translationOf(t, a2a.GetTask, newRPC, oldRPC).Answer(http.StatusOK, []byte(body))
		h.Equal(t, body, refusal.From(err).Reason, refusal.InvalidAgentResponse)
	}
}

func TestNoHistoryMeansNoneFromAnOlderAgent(t *testing.T) {
	translation, _, err := Translate(parse(t, "GET /tasks/t?historyLength=0", ""), oldRPC)
	h.Must(t, err)
	_, body, err := translation.Answer(http.StatusOK, []byte(answerCases()[0].in(oldRPC)))
	h.Must(t, err)
	h.Lacks(t, string(body), "history")
}

func TestAnEventKeepsItsIDAndStaysOneLine(t *testing.T) {
	stream := "id: 7\nevent: message\ndata: {\"result\":{\"messageId\":\"m\",\"metadata\":{\ndata: }}}\n\n: ping\n\ndata: {\"error\":{\"code\":-32001}}\n\n"
	events, translation := a2a.NewEventReader(strings.NewReader(stream)), translationOf(t, a2a.Stream, oldREST, oldRPC)
	for _, want := range []string{
		"id: 7\ndata: {\"message\":{\"messageId\":\"m\",\"content\":[],\"metadata\":{ }}}\n\n", ": ping\n\n",
		"event: error\ndata: {\"code\":-32001,\"message\":\"\"}\n\n",
	} {
		event, err := events.Next()
		h.Must(t, err)
		event, err = translation.Event(event)
		h.Must(t, err)
		h.Equal(t, "the block", string(event.Raw), want)
	}
}

func TestANotificationGetsTheShapeOfAVersion(t *testing.T) {
	update := answerCases()[1]
	for _, posted := range []string{update.old, update.current} {
		for version, want := range map[a2a.Version]string{a2a.V03: update.old, a2a.V1: update.current} {
			_, body, err := TranslateNotification("application/json", []byte(posted), version)
			h.Must(t, err)
			sameJSON(t, posted, body, want)
		}
	}
}
