package policy

import (
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

func message(text string) Output {
	return Output{
		Kind: "answer", Dialect: protocol.Dialect{Version: a2a.V1, Binding: a2a.REST}, Operation: a2a.Send,
		Body: []byte(`{"message":{"messageId":"m","parts":[{"text":"` + text + `"}]}}`),
	}
}

func TestAnswersHaveOneForm(t *testing.T) {
	engine := newEngine(t, sourceWith(t, "", `deny_answer contains concat("|", [a.text, a.state, a.task_id, a.error, concat(",", parts)]) if {
	a := input.answer
	parts := [sprintf("%s.%s%s", [p.place, p.kind, object.get({"a": p.data}, ["a", "n"], "")]) | some p in a.parts]
}`))
	rpc, rest := protocol.Dialect{Version: a2a.V03, Binding: a2a.JSONRPC}, protocol.Dialect{Version: a2a.V1, Binding: a2a.REST}
	const (
		oldTask = `{"kind":"task","id":"t","status":{"state":"input-required","message":{"messageId":"m","parts":[{"kind":"text","text":"a"}]}},` +
			`"artifacts":[{"artifactId":"x","parts":[{"kind":"data","data":{"n":"1"}}]}],"history":[{"messageId":"h","parts":[{"kind":"text","text":"b"}]}]}`
		newTask = `{"id":"t","status":{"state":"TASK_STATE_INPUT_REQUIRED","message":{"messageId":"m","parts":[{"text":"a"}]}},` +
			`"artifacts":[{"artifactId":"x","parts":[{"data":{"n":"1"}}]}],"history":[{"messageId":"h","parts":[{"text":"b"}]}]}`
		parts    = "status.text,artifact.data1,history.text"
		task     = "ab|input-required|t||" + parts
		withheld = "withheld"
	)
	result := func(value string) string { return `{"jsonrpc":"2.0","id":1,"result":` + value + `}` }
	for _, c := range []struct {
		out        Output
		body, want string
	}{
		{Output{Dialect: rpc, Operation: a2a.Send}, result(oldTask), task},
		{Output{Dialect: protocol.Dialect{Version: a2a.V1, Binding: a2a.JSONRPC}, Operation: a2a.Send}, result(`{"task":` + newTask + `}`), task},
		{Output{Dialect: rest, Operation: a2a.GetTask}, newTask, task},
		{Output{Kind: "notification"}, oldTask, task},
		{Output{Kind: "notification"}, `{"task":` + newTask + `}`, task},
		{Output{Dialect: rest, Operation: a2a.Send}, string(message("hi").Body), "hi||||message.text"},
		{Output{Dialect: rest, Operation: a2a.Stream}, `{"artifactUpdate":{"taskId":"t","artifact":{"parts":[{"text":"c"}]}}}`, "c||t||artifact.text"},
		{Output{Dialect: rpc, Operation: a2a.Stream}, result(`{"kind":"status-update","taskId":"t","status":{"state":"working"}}`), "|working|t||"},
		{Output{Dialect: rest, Operation: a2a.ListTasks}, `{"tasks":[` + newTask + `,` + newTask + `]}`, "abab||||" + parts + "," + parts},
		{Output{Dialect: rest, Operation: a2a.GetPush}, `{"id":"p","url":"https://example.com","token":"secret"}`, "||||"},
		{Output{Dialect: rest, Operation: a2a.DeletePush}, "", "||||"},
		{Output{Dialect: rest, Operation: a2a.ExtendedCard}, `{"n":"2"}`, "||||body.data2"},
		{Output{Dialect: rpc, Operation: "vendor/ping"}, result(`7`), result(`7`) + "||||body.data,body.text"},
		{Output{Dialect: rpc, Operation: a2a.Stream}, "[DONE]", "[DONE]|||[DONE]|body.text"},
		{Output{Dialect: rpc, Operation: a2a.Send}, `{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"no"}}`, "|||no|"},
		{Output{Dialect: rest, Operation: a2a.Send, Status: http.StatusBadGateway}, `{"detail":"down"}`, `|||{"detail":"down"}|`},
		{Output{Dialect: rest, Operation: a2a.Send}, `{"message":{"parts":[{"text":"a","data":{}}, 7]}}`, withheld},
		{Output{Dialect: rpc, Operation: a2a.Send}, `{"error":{"code":1},"result":` + oldTask + `}`, withheld},
	} {
		c.out.Body = []byte(c.body)
		got, err := engine.DenyAnswer(t.Context(), call(), c.out)
		if err != nil {
			got = withheld
		}
		if got != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.body, got, err, c.want)
		}
	}
}

func TestDenyAnswerCostsTheAccessDecisionNothing(t *testing.T) {
	const deny = "deny contains \"x\" if shared\nshared if input.caller.claims.a == 1\n"
	plain := newEngine(t, sourceWith(t, "", deny))
	judging := newEngine(t, sourceWith(t, "", deny+`deny_answer contains "echo" if { not shared; echoes }
echoes if { input.request.text == input.answer.text; input.caller.claims.b == 2; input.request.local_time.UTC.day == "Monday" }
deny_answer contains f.detector if some f in input.findings
deny_answer contains "" if input.answer.text == "mute"`))
	in := saying("hi")
	in.Caller.Claims = map[string]any{"b": 2}
	if judging.split != nil || judging.ReadsFindings() || !reflect.DeepEqual(judging.read.gather(in), plain.read.gather(in)) {
		t.Errorf("the decision reads %v, and without deny_answer %v", judging.read.gather(in), plain.read.gather(in))
	}
	if plan := decide(t, judging, in).Content; !plan.JudgesAnswers || plan.Requests != nil || len(treatments(t, plan.Answers)) != 1 {
		t.Errorf("the plan is %+v", plan)
	}
	found := message("x")
	found.Findings = []content.Finding{{Detector: "email"}}
	for want, out := range map[string]Output{"echo": message("hi"), "": message("other"), "email": found, "no reason is given": message("mute")} {
		if got, err := judging.DenyAnswer(t.Context(), in, out); got != want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
	if _, err := judging.DenyAnswer(t.Context(), call(), message("hi")); !judging.AnswersReadRequest() || !errors.Is(err, errContentGone) {
		t.Errorf("without the call's content: %v", err)
	}
}

func TestDenyAnswerFailsClosed(t *testing.T) {
	engine := newEngine(t, sourceWith(t, "", `deny_answer contains "x" if to_number(object.get(input, ["answer", "text"], "")) > 1`))
	if got, err := engine.DenyAnswer(t.Context(), call(), message("2")); got != "x" || engine.AnswersReadRequest() {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := engine.DenyAnswer(t.Context(), call(), message("two")); err == nil {
		t.Error("a failed built-in let the answer pass")
	}
	in, full := call(), errors.New("no memory")
	in.Request.Reserve = func(int64) error { return full }
	if _, err := engine.DenyAnswer(t.Context(), in, message(strings.Repeat("0", 1<<14))); !errors.Is(err, full) {
		t.Errorf("a large answer was not paid for: %v", err)
	}

	engine = newEngine(t, sourceWith(t, "", `deny_answer contains "x" if "vendors" in input.caller.claims.groups`))
	in = call()
	in.Caller.Claims = map[string]any{"_claim_names": map[string]any{"groups": "src1"}}
	decision := decide(t, engine, in)
	_, notified, _ := engine.PlanNotification(t.Context(), in.Agent, engine.WebhookFacts(in, &decision))
	for _, in := range []*Input{in, notified} {
		if _, err := engine.DenyAnswer(t.Context(), in, message("hi")); err == nil {
			t.Error("a token that leaves out its groups got the answer")
		}
	}
}

func TestDenyAnswerOnNotifications(t *testing.T) {
	judge := func(condition string) *Engine {
		return newEngine(t, sourceWith(t, "", `deny_answer contains "x" if `+condition))
	}
	first := judge(`{ input.caller.claims.tier == 1; input.request.headers["x-a"] == "b"; input.request.text == "" }`)
	in := saying("hi")
	in.Caller.Claims, in.Request.Header = map[string]any{"tier": 1, "other": 1}, http.Header{"X-A": {"b"}, "X-B": {"b"}}
	decision := decide(t, first, in)
	facts := first.WebhookFacts(in, &decision)
	for name, c := range map[string]struct {
		engine *Engine
		facts  []byte
		want   string // "" for an error
	}{
		"what was kept":       {first, facts, "x"},
		"no facts":            {judge(`input.caller.subject == "bob"`), nil, ""},
		"none are needed":     {judge(`input.agent.name == "echo"`), nil, "x"},
		"a claim is not kept": {judge(`input.caller.claims.other == 2`), facts, ""},
		"a header is not":     {judge(`input.request.headers["x-b"] == "c"`), facts, ""},
	} {
		plan, in, err := c.engine.PlanNotification(t.Context(), in.Agent, c.facts)
		if err != nil || !plan.JudgesAnswers {
			t.Fatalf("%s: %+v, %v", name, plan, err)
		}
		if got, err := c.engine.DenyAnswer(t.Context(), in, message("hi")); got != c.want || (err == nil) != (c.want != "") {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}
