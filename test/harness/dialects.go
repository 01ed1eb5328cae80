package harness

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Reading is what a gateway or an agent takes a call to be about.
type Reading struct {
	Operation, Tenant, Task, Context, Config, Webhook string
	References                                        []string
}

// Within reports whether an agent's reading holds nothing that was not judged. It may
// hold less: the gateway reads every dialect's spelling of a field, and an agent only its own.
func (r Reading) Within(judged Reading) bool {
	same := func(read, judged string) bool { return read == "" || read == judged }
	unjudged := func(id string) bool { return !slices.Contains(judged.References, id) }
	return r.Operation == judged.Operation && r.Tenant == judged.Tenant && same(r.Task, judged.Task) && same(r.Context, judged.Context) &&
		same(r.Config, judged.Config) && same(r.Webhook, judged.Webhook) && !slices.ContainsFunc(r.References, unjudged)
}

// CallsInEveryDialect has each operation in 0.3 and 1.0, over JSON-RPC and REST. A URI is relative to the agent.
func CallsInEveryDialect() (calls []Call) {
	const (
		hook    = `{"id":"p1","url":"https://hook.invalid/1","token":"k"}`
		ids     = `"messageId":"m1","taskId":"t1","contextId":"c1",`
		refs    = `"referenceTaskIds":["t2"],`
		tagged  = `{"message":{` + ids + refs + `"kind":"message","role":"user","parts":[{"kind":"text","text":"hi"}]},"configuration":{"pushNotificationConfig":` + hook + `}}`
		proto   = `{"message":{` + ids + `"role":"ROLE_USER","content":[{"text":"hi"}]},"configuration":{"pushNotification":` + hook + `}}`
		current = `{"message":{` + ids + refs + `"role":"ROLE_USER","parts":[{"text":"hi"}]},"configuration":{"taskPushNotificationConfig":` + hook + `}}`
		task    = `{"id":"t1"}`
		configs = "/tasks/t1/pushNotificationConfigs"
	)
	add := func(version, request, body string) {
		method, uri, _ := strings.Cut(request, " ")
		calls = append(calls, Call{method, uri, body, http.Header{"A2a-Version": {version}}})
	}
	for _, op := range []struct{ legacy, legacyParams, name, params, route, legacyBody, body string }{
		{"message/send", tagged, "SendMessage", current, "POST /message:send", proto, current},
		{"message/stream", tagged, "SendStreamingMessage", current, "POST /message:stream", tagged, current},
		{"tasks/get", task, "GetTask", `{"tenant":"acme","id":"t1"}`, "GET /tasks/t1?historyLength=1", "", ""},
		{"tasks/list", `{"context_id":"c1"}`, "ListTasks", `{"contextId":"c1"}`, "GET /tasks?contextId=c1", "", ""},
		{"tasks/cancel", task, "CancelTask", task, "POST /tasks/t1:cancel", `{"name":"tasks/t1"}`, task},
		{"tasks/resubscribe", task, "SubscribeToTask", task, "POST /tasks/t1:subscribe", `{"name":"tasks/t1"}`, task},
		{
			"tasks/pushNotificationConfig/set", `{"taskId":"t1","pushNotificationConfig":` + hook + `}`,
			"CreateTaskPushNotificationConfig", `{"taskId":"t1",` + hook[1:], "POST " + configs,
			`{"parent":"tasks/t1","configId":"p1","config":{"name":"` + configs[1:] + `/p1","pushNotificationConfig":` + hook + `}}`, hook,
		},
		{"tasks/pushNotificationConfig/get", `{"id":"t1","pushNotificationConfigId":"p1"}`, "GetTaskPushNotificationConfig", `{"taskId":"t1","id":"p1"}`, "GET " + configs + "/p1", "", ""},
		{"tasks/pushNotificationConfig/list", task, "ListTaskPushNotificationConfigs", `{"taskId":"t1"}`, "GET " + configs, "", ""},
		{"tasks/pushNotificationConfig/delete", `{"id":"t1","pushNotificationConfigId":"p1"}`, "DeleteTaskPushNotificationConfig", `{"taskId":"t1","id":"p1"}`, "DELETE " + configs + "/p1", "", ""},
	} {
		add("0.3", "POST /", RPC(op.legacy, op.legacyParams))
		add("1.0", "POST /", RPC(op.name, op.params))
		add("0.3", strings.Replace(op.route, " ", " /v1", 1), op.legacyBody)
		add("1.0", op.route, op.body)
		add("1.0", strings.Replace(op.route, " ", " /acme", 1), op.body)
	}
	add("0.3", "POST /v1"+configs, `{"name":"`+configs[1:]+`/p1","pushNotificationConfig":`+hook+`}`)
	add("0.3", "POST /", RPC("agent/getAuthenticatedExtendedCard", "{}"))
	add("1.0", "POST /", RPC("GetExtendedAgentCard", "{}"))
	add("0.3", "GET /v1/card", "")
	add("1.0", "GET /extendedAgentCard", "")
	return calls
}

// MutatedCalls returns n of CallsInEveryDialect, each with a few of the changes that parsers disagree on.
func MutatedCalls(seed uint64, n int) []Call {
	m := mutator{rand.New(rand.NewPCG(seed, 0))}
	plain, calls := CallsInEveryDialect(), make([]Call, n)
	for i := range calls {
		call := plain[m.IntN(len(plain))]
		for range 1 + m.IntN(3) {
			switch choice := m.IntN(12); {
			case choice == 0:
				call.Header = http.Header{"A2a-Version": {m.pick("", "0.3", "1.0")}}
			case call.Body == "" || choice < 3 && call.URI != "/":
				uri := m.uri(call.URI)
				if _, err := url.ParseRequestURI(uri); err == nil { // or no client could send it
					call.URI = uri
				}
			default:
				call.Body = m.body(call.Body)
			}
		}
		calls[i] = call
	}
	return calls
}

var (
	jsonKey     = regexp.MustCompile(`"\w+":`)
	jsonMember  = regexp.MustCompile(`"\w+":"[^"]*"`)
	objectStart = regexp.MustCompile(`\{"`)
	pathWord    = regexp.MustCompile(`\w+`)
	capital     = regexp.MustCompile(`[A-Z]`)
)

type mutator struct{ *rand.Rand }

func (m mutator) pick(choices ...string) string { return choices[m.IntN(len(choices))] }

// change replaces one match of pattern.
func (m mutator) change(text string, pattern *regexp.Regexp, replace func(string) string) string {
	matches := pattern.FindAllStringIndex(text, -1)
	if matches == nil {
		return text
	}
	at := matches[m.IntN(len(matches))]
	return text[:at[0]] + replace(text[at[0]:at[1]]) + text[at[1]:]
}

// respell takes a key with its quotes and its colon.
func (m mutator) respell(key string) string {
	snake := strings.ToLower(capital.ReplaceAllString(key, "_$0"))
	return m.pick(snake, snake, strings.ToUpper(key), strings.ToLower(key), strings.ReplaceAll(snake, "_", "-"), `"_`+key[1:],
		fmt.Sprintf(`"\u%04x%s`, key[1], key[2:]), strings.NewReplacer("s", "\u017f", "k", "\u212a").Replace(key))
}

func (m mutator) body(body string) string {
	const hook = `{"url":"https://hook.invalid/2"}`
	switch m.IntN(5) {
	case 0:
		return m.change(body, jsonKey, m.respell)
	case 1:
		return m.change(body, jsonMember, func(member string) string {
			key, _, _ := strings.Cut(member, ":")
			twin := m.respell(key+":") + `"t9"`
			return m.pick(member+","+twin, twin+","+member, key+":null,"+twin, key+`:"",`+twin)
		})
	case 2:
		return m.change(body, jsonMember, func(member string) string {
			key, value, _ := strings.Cut(member, ":")
			open := strings.TrimSuffix(value, `"`)
			return key + ":" + m.pick("["+value+"]", "null", "7", "true", "{}", `""`, open+` "`, open+`\u0000"`, open+`\ud800"`, open+`/t9"`,
				strings.Replace(value, "t", `\u0074`, 1), `"tasks/`+value[1:], strings.ToUpper(value))
		})
	default:
		return m.change(body, objectStart, func(string) string {
			member := m.pick(`"id":"t9"`, `"taskId":"t9"`, `"contextId":"c9"`, `"tenant":"other"`, `"name":"tasks/t9"`, `"parent":"tasks/t9"`,
				`"name":"tasks/t9/pushNotificationConfigs/p9"`, `"referenceTaskIds":["t9"]`, `"pushNotificationConfigId":"p9"`, `"configId":"p9"`,
				hook[1:len(hook)-1], `"pushNotification":`+hook, `"pushNotificationConfig":`+hook, `"taskPushNotificationConfig":`+hook,
				`"config":{"pushNotificationConfig":`+hook+`}`, `"request":{"messageId":"m9","taskId":"t9"}`, `"method":"tasks/cancel"`,
				`"__proto__":{"taskId":"t9","id":"t9","contextId":"c9","tenant":"other","url":"https://hook.invalid/2"}`)
			if m.IntN(2) == 0 {
				member = m.change(member, jsonKey, m.respell)
			}
			return "{" + member + `,"`
		})
	}
}

func (m mutator) uri(uri string) string {
	if m.IntN(3) == 0 {
		return uri + map[bool]string{false: "?", true: "&"}[strings.Contains(uri, "?")] +
			m.pick("id=t9", "taskId=t9", "task_id=t1", "tenant=other", "context_id=c9", "contextId[]=c9", "A2A-Version=1.0", "name=tasks/t9")
	}
	return m.change(uri, pathWord, func(word string) string {
		return m.pick(strings.ToUpper(word), fmt.Sprintf("%%%02x%s", word[0], word[1:]), word+"/", "/"+word, word+"%2Ft9", word+"%3Acancel", word+":cancel",
			word+":x", word+";x", word+"%20", word+"%252F", "t9/../"+word, "v1/"+word, "v1", "tasks", "card", "%C3%A9", word+"+")
	})
}
