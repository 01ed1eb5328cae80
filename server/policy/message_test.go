package policy

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"pgregory.net/rapid"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

// sent is the input for a request as a client writes it.
func sent(t failer, request h.Call) *Input {
	t.Helper()
	path, query, _ := strings.Cut(request.URI, "?")
	header := http.Header{"Content-Type": {"application/json"}, "A2a-Version": request.Header["A2a-Version"]}
	parsed, err := a2a.Parse(a2a.Request{Method: request.Method, Path: path, Query: query, Header: header, Body: []byte(request.Body)})
	must(t, err)
	in := call()
	in.Request.SetCall(parsed, parsed.Version)
	return in
}

func sendOf(t failer, params string) *Input {
	return sent(t, h.Call{Method: http.MethodPost, URI: "/message:send", Body: params})
}

func partsOf(t failer, parts string) *Input { return sendOf(t, `{"message":{"parts":[`+parts+`]}}`) }

func requestIn(t failer, engine *Engine, in *Input, field string) string {
	document, err := engine.Document(in)
	must(t, err)
	value, err := document.Find(ast.Ref{ast.StringTerm("request"), ast.StringTerm(field)})
	must(t, err)
	return value.String()
}

func TestConditionsOnAMessage(t *testing.T) {
	const above, tier = `data: {order.amount: {above: 100}}`, `metadata: {tier: [gold, 7]}`
	amount := func(value string) string { return `{"data":{"order":{"amount":` + value + `}}}` }
	engines := map[string][2]*Engine{}
	for _, c := range []struct {
		condition   string
		in          *Input
		deny, allow bool
	}{
		{`part: [file, url]`, partsOf(t, `{"url":"u"},{"raw":""}`), true, true},
		{`part: [file, url]`, partsOf(t, `{"url":"u"},{"text":"hi"}`), true, false},
		{`part: [file, url]`, partsOf(t, ``), false, false},
		{above, partsOf(t, amount("100.5")), true, true},
		{above, partsOf(t, `{"data":{"order.amount":1e3}}`), true, true},
		{above, partsOf(t, amount("100")), false, false},
		{above, partsOf(t, amount("101")+","+amount("1")), true, false},
		{above, partsOf(t, amount("101")+`,{"text":"hi"}`), true, false},
		{above, partsOf(t, `{"data":{"amount":101}}`), false, false},
		{above, partsOf(t, amount(`"9000"`)), true, false},
		{above, partsOf(t, amount(`null`)), true, false},
		{above, partsOf(t, amount(`false`)), true, false},
		{above, partsOf(t, amount(`[]`)), true, false},
		{`data: {n: [7]}`, partsOf(t, `{"data":{"n":7.0000000000000001}}`), true, false},
		{`data: {n: {above: 0}}`, partsOf(t, `{"data":{"n":1e-400}}`), true, false},
		{above, call(), false, false},
		{`data: {value: {above: 1, below: 3}}`, partsOf(t, `{"data":2}`), true, true},
		{`data: {value: {above: 1, below: 3}}`, partsOf(t, `{"data":{"value":3}},{"text":"hi"}`), false, false},
		{`data: {n: [7, true]}`, partsOf(t, `{"data":{"n":[7.0,true]}}`), true, true},
		{`data: {n: [7, true]}`, partsOf(t, `{"data":{"n":[7,8]}}`), true, false},
		{`data: {n: [7, true]}`, partsOf(t, `{"data":{"n":false}}`), false, false},
		{`data: {n: [7, true]}`, partsOf(t, `{"data":{"n":"8"}}`), true, false},
		{`data: {n: [7, true]}`, partsOf(t, `{"data":{"n":[]}}`), false, false},
		{tier, sendOf(t, `{"metadata":{"tier":"gold"}}`), true, true},
		{tier, sendOf(t, `{"metadata":{"tier":"7"}}`), true, false},
		{tier, sendOf(t, `{"metadata":{"tier":"tin"}}`), false, false},
		{tier, sendOf(t, `{"metadata":{"tier":"tin"},"message":{"metadata":{"tier":"gold"}}}`), true, false},
		{tier, partsOf(t, `{"text":"","metadata":{"tier":"gold"}}`), true, true},
		{tier, partsOf(t, `{"text":"","metadata":{"tier":"gold"}},{"text":""}`), true, false},
	} {
		if engines[c.condition][0] == nil {
			rule := "- {name: r, effect: %s, conditions: {" + c.condition + "}}"
			engines[c.condition] = [2]*Engine{engineFor(t, fmt.Sprintf(rule, "deny")), engineFor(t, fmt.Sprintf(rule, "allow"))}
		}
		for i, want := range []bool{c.deny, c.allow} {
			engine := engines[c.condition][i]
			misses, err := engine.Explain(t.Context(), c.in)
			h.Must(t, err)
			what := fmt.Sprintf("%s on %s", engine.rules[0].YAML, c.in.Request.Params)
			h.Equal(t, what, [2]bool{decide(t, engine, c.in).Rule == "r", len(misses) == 0}, [2]bool{want, want})
		}
	}
}

func TestTheMessageAndTheOptionsOfACall(t *testing.T) {
	engine := engineFor(t, "[]")
	in := sendOf(t, `{"message":{"message_id":"m","role":1,"parts":[{"data":{"é": [1, "\u0041"]},"filename":"f"}]},"sessionId":"s",
		"configuration":{"historyLength":"2","taskPushNotificationConfig":{"url":"u","token":"secret"}}}`)
	h.Equal(t, "the message", requestIn(t, engine, in, "message"), `{"extensions": [], "id": "m", "metadata": {}, "parts": [{"data": {"é": [1, "A"]}, `+
		`"filename": "f", "kind": "data", "media_type": "", "metadata": {}, "size": 14, "text": "", "url": ""}], "reference_task_ids": [], "role": "user"}`)
	h.Equal(t, "the options", requestIn(t, engine, in, "options"), `{"accepted_output_modes": [], "history_length": 2, "metadata": {}, `+
		`"push_config": {"id": "", "schemes": [], "url": "u"}, "return_immediately": false, "session_id": "s"}`)
	h.Lacks(t, requestIn(t, engine, in, "params"), "secret")

	in = sent(t, h.Call{Method: http.MethodGet, URI: "/v1/tasks?status=TASK_STATE_INPUT_REQUIRED&page_size=5"})
	h.Equal(t, "a query", requestIn(t, engine, in, "options"), `{"metadata": {}, "page_size": 5, "status": "input-required"}`)
	h.Equal(t, "the version", requestIn(t, engine, in, "version"), `"0.3"`)

	for what, params := range map[string]string{
		"an option out of its place":  `{"historyLength":1,"configuration":{}}`,
		"the other version's option":  `{"configuration":{"blocking":false}}`,
		"a number with no end":        `{"metadata":{"n":0.` + strings.Repeat("1", maxNumber) + `}}`,
		"a number beyond any reading": `{"metadata":{"n":1e999999999}}`,
	} {
		_, err := engine.Document(sendOf(t, params))
		h.Equal(t, what, refusal.From(err).Reason, refusal.InvalidRequest)
	}
}

func TestPropertyAMessageIsTheSameInputInEveryDialect(t *testing.T) {
	engine := engineFor(t, "[]")
	checkSeeded(t, 200, func(t *rapid.T) {
		message := h.RandomMessage(rapid.Uint64().Draw(t, "seed"))
		var first [3]string
		for i, request := range message.Sends() {
			in := sent(t, request)
			got := [3]string{requestIn(t, engine, in, "message"), requestIn(t, engine, in, "options"), requestIn(t, engine, in, "text")}
			if i == 0 {
				first = got
			}
			if got != first || strings.Count(got[0], `"media_type"`) != len(message.Parts) {
				t.Fatalf("%s gives\n%s, and not\n%s", request.Body, got, first)
			}
		}
	})
}

func TestOnlyRulesOnTheContentRunForEachCall(t *testing.T) {
	src := sourceFor(t, `[{name: big, effect: deny, conditions: {data: {n: {above: 100}}}}]`)
	src.Folders = []Folder{folderOf("f", "a.rego", `package sentinel.custom
deny contains "text" if has(input.request.text, "drop")
deny contains "team" if "hr" in input.caller.teams
has(text, word) if contains(text, word)`)}
	engine := newEngine(t, src)
	for i := range 20 {
		h.Equal(t, "allowed", decide(t, engine, partsOf(t, fmt.Sprintf(`{"text":"%d"},{"data":{"n":%[1]d}}`, i))).Allow, true)
	}
	h.Equal(t, "cached decisions", engine.cache.Len(), 1)
	h.Equal(t, "the rule", decide(t, engine, partsOf(t, `{"data":{"n":101}}`)).Rule, "big")
	in := partsOf(t, `{"text":"drop"}`)
	in.Caller.Teams = []string{"hr"}
	h.Equal(t, "the reasons", decide(t, engine, in).Detail, "team; text")
	for _, f := range engine.split.content {
		h.Equal(t, f.name+" is read for each call", f.isPerCall(), true)
	}
}

func drawContentRule(t *rapid.T, number int) string {
	return fmt.Sprintf("- {name: r%d, effect: %s, mode: %s, conditions: {%s}}\n", number, pick(t, "allow", "deny"), pick(t, "enforce", "enforce", "shadow"),
		pick(t, `part: [text]`, `part: [data, text]`, `data: {n: {above: 1}}`, `data: {n: {above: 2}}`, `data: {n: {above: 1, below: 3}}`, `data: {n: [2]}`,
			`data: {n: [2, 3]}`, `data: {n: [2, "a"]}`, `metadata: {n: [2]}`, `team: [eng], data: {n: [3]}`, `part: [text], data: {n: [2]}`))
}

func drawSend(t *rapid.T) *Input {
	value := pick(t, "1", "2", "3", `"a"`, `"b"`, "[2,3]", "null")
	in := partsOf(t, strings.Join(several(t, `{"text":"a"}`, `{"url":"u"}`, `{"data":{"n":2}}`, `{"data":{"n":`+value+`},"metadata":{"n":`+value+`}}`), ","))
	in.Caller.Teams = several(t, "eng", "hr")
	return in
}

// The whole input and the one query are what stock OPA gets.
func TestPropertyDecidingInStepsIsDecidingAtOnce(t *testing.T) {
	checkSeeded(t, 12, func(t *rapid.T) {
		rules := drawContentRule(t, 0) + drawContentRule(t, 1) + drawContentRule(t, 2)
		custom := strings.Join(several(t, "",
			`deny contains "team" if { "hr" in input.caller.teams; input.agent.name == "echo" }`,
			`deny contains {"size": part.size} if { some part in input.request.message.parts; part.size > 7; "eng" in input.caller.teams }`,
			`deny contains "params" if input.request.params.message.parts[1].url`,
			`deny contains "rules" if data.sentinel.rules.first_match(input.request.method)[1] == "r1"`,
		), "\n")
		src := sourceFor(t, rules)
		src.Folders = []Folder{folderOf("f", "a.rego", "package sentinel.custom\n"+custom)}
		engine := newEngine(t, src)
		for range 30 {
			in := drawSend(t)
			whole, err := engine.Document(in)
			must(t, err)
			want, err := engine.evaluate(context.Background(), whole, rego.EvalTime(in.Request.Time))
			if got := decide(t, engine, in); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, want %+v (%v)\n%s\n%s\n%s", got, want, err, json.RawMessage(in.Request.Params), rules, custom)
			}
		}
	})
}

func TestPropertyNoRuleOnAMessageIsWronglyCalledCovered(t *testing.T) {
	checkSeeded(t, 20, func(t *rapid.T) {
		var engines [3]*Engine
		var reaches [3]*compiler.Reach
		for i := range engines {
			engines[i] = engineFor(t, strings.Replace(drawContentRule(t, 0), "shadow", "enforce", 1))
			reaches[i] = compiler.ReachOf(engines[i].rules[0], engines[i].CompilerOptions())
		}
		for range 30 {
			in := drawSend(t)
			for narrow := range engines {
				for wide := range engines {
					claimed := reaches[narrow].Empty() || reaches[wide].Covers(reaches[narrow]) == compiler.Covered && decide(t, engines[wide], in).Rule == ""
					if claimed && decide(t, engines[narrow], in).Rule != "" {
						t.Fatalf("%s matches %s, against\n%s", engines[narrow].rules[0].YAML, in.Request.Params, engines[wide].rules[0].YAML)
					}
				}
			}
		}
	})
}

func BenchmarkDecideByContent(b *testing.B) {
	for name, custom := range map[string]string{
		"no rule on content": "", "Rego on the text": `deny contains "no" if contains(input.request.text, "drop table")`,
		"Rego on the data":   `deny contains "no" if input.request.message.parts[_].data.n > 100`,
		"Rego on the params": `deny contains "no" if input.request.params.message.parts[_].data.n > 100`,
	} {
		b.Run(name, func(b *testing.B) {
			src := sourceFor(b, mixedRules(1000))
			src.Folders = []Folder{folderOf("f", "a.rego", "package sentinel.custom\n"+custom)}
			engine := newEngine(b, src)
			for i := 0; b.Loop(); i++ {
				decide(b, engine, partsOf(b, fmt.Sprintf(`{"text":"%01000d"},{"data":{"n":1}}`, i)))
			}
		})
	}
}
