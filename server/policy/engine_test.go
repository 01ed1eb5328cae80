package policy

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sentinel/sentinel/compiler"
)

// loadRego makes an engine whose whole policy is the given rules of package sentinel.
func loadRego(t *testing.T, rules string) (*Engine, error) {
	files := map[string][]byte{"test.rego": []byte("package sentinel\n" + rules), RulesFile: []byte("package sentinel.rules"), dataFile: []byte("{}")}
	engine := &Engine{files: files, timeout: evaluationTimeout}
	return engine, engine.load(t.Context(), &compiler.Program{})
}

func TestAFailureDeniesAndIsNotCached(t *testing.T) {
	for name, c := range map[string]struct {
		rules, cause string
		change       func(*Engine, *Input)
	}{
		"undefined": {rules: `decision := {"allow": true} if input.agent.name == "other"`, cause: "no decision"},
		"malformed": {rules: `decision := {"allow": "yes"}`, cause: "no decision"},
		"built-in error": {
			rules: "decision := {\"allow\": true} if not denied\ndenied if to_number(input.agent.name) > 0", cause: "to_number",
		},
		"timeout": {
			rules: `decision := {"allow": count([1 | numbers.range(1, 1000)[_]; numbers.range(1, 1000)[_]; numbers.range(1, 1000)[_] < 0]) == 0}`,
			cause: "deadline", change: func(e *Engine, _ *Input) { e.timeout = time.Millisecond },
		},
		"panic": {
			rules: `decision := {"allow": input.caller.verified}`,
			cause: "panic", change: func(_ *Engine, in *Input) { in.Caller = nil },
		},
		"endless header": {
			rules: `decision := {"allow": input.request.headers["x-a"] != "b"}`,
			cause: "more than 100 lines", change: func(_ *Engine, in *Input) { with("X-A", make([]string, maxHeaderLines+1)...)(in) },
		},
		"broken params": {
			rules: `decision := {"allow": input.request.params != 1}`,
			cause: "input.request.params", change: func(_ *Engine, in *Input) { in.Request.Params = []byte("{") },
		},
	} {
		t.Run(name, func(t *testing.T) {
			engine, err := loadRego(t, c.rules)
			if err != nil {
				t.Fatal(err)
			}
			in := call()
			if c.change != nil {
				c.change(engine, in)
			}
			decision, err := engine.Decide(t.Context(), in)
			if err == nil || !strings.Contains(err.Error(), c.cause) {
				t.Errorf("the error is %v, want one about %q", err, c.cause)
			}
			if decision.Allow || decision.Reason != ReasonPolicyViolation || engine.cache.Len() != 0 {
				t.Errorf("got %+v and %d cached decisions", decision, engine.cache.Len())
			}
		})
	}
}

func TestUnsoundRegoDoesNotLoad(t *testing.T) {
	for expression, cause := range map[string]string{
		`http.send({})`:                    "is not available",
		`net.lookup_ip_addr("")`:           "is not available",
		`opa.runtime()`:                    "is not available",
		`rand.intn("", 9)`:                 "is not available",
		`json.match_schema({}, {})`:        "is not available",
		`input.caller.subjct`:              "undefined ref",
		`input.request.local_time.Nowhere`: "unknown time zone",
	} {
		if _, err := loadRego(t, "decision := "+expression); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: the error is %v, want %q", expression, err, cause)
		}
	}
}

func TestTheCacheKeyHoldsOnlyWhatThePolicyReads(t *testing.T) {
	engine := engineFor(t, `
- {name: a, effect: deny, conditions: {header: {X-A: a}, claim: {tier: free}, time: {within: "01:00-02:00"}}}`)
	in := call()
	in.Request.Time = in.Request.Time.Truncate(24 * time.Hour)
	decide(t, engine, in)

	in.Caller.Claims = map[string]any{"jti": "1"}
	in.Request.Header = http.Header{"Traceparent": {"1"}}
	in.Request.Text, in.Request.Params, in.Request.TaskID = "hello", []byte("not parsed"), "t1"
	from("192.0.2.1")(in)
	in.Request.Time = in.Request.Time.Add(time.Hour - time.Second)
	if decide(t, engine, in); engine.cache.Len() != 1 {
		t.Error("what the policy does not read changed the key")
	}
	in.Request.Time = in.Request.Time.Add(time.Second)
	if decide(t, engine, in); engine.cache.Len() != 2 {
		t.Error("the window's start has the same key")
	}
	with("X-A", strings.Repeat("x", maxCachedInput))(in)
	if decide(t, engine, in); engine.cache.Len() != 2 {
		t.Error("an oversized input was cached")
	}
}

func TestRegoThatReadsAWholeObjectGetsAllOfIt(t *testing.T) {
	for _, expression := range []string{
		`input.request.headers[_] == "yes"`,
		`object.get(input, ["request", "headers", "x-a"], "") == "yes"`,
		`{ request := input.request; request.header_lines["x-a"] == ["yes"] }`,
	} {
		engine, err := loadRego(t, "default decision := {\"allow\": false}\ndecision := {\"allow\": true} if "+expression)
		if err != nil {
			t.Fatal(err)
		}
		for _, line := range []string{"yes", "no"} {
			in := call()
			with("X-A", line)(in)
			if got := decide(t, engine, in).Allow; got != (line == "yes") {
				t.Errorf("%s with X-A: %s gave %v", expression, line, got)
			}
		}
	}
}

func TestDifferentValuesHaveDifferentKeys(t *testing.T) {
	seen := map[string][]value{}
	for _, values := range [][]value{
		{nil}, {[]string{}}, {object{}}, {""}, {false}, {true}, {"1"}, {json.RawMessage("1")},
		{"ab", ""}, {"a", "b"}, {[]string{"a", "b"}}, {[]string{"a"}, "b"}, {[]string{"as\x01b"}},
		{object{{"a", "b"}}}, {object{{"b", "b"}}}, {object{}, "a", "b"},
	} {
		key := string(appendKey(nil, values))
		if other, taken := seen[key]; taken {
			t.Errorf("%#v and %#v share a key", values, other)
		}
		seen[key] = values
	}
}

func documentJSON(t *testing.T, engine *Engine, in *Input) []byte {
	t.Helper()
	document, err := engine.Document(in)
	if err != nil {
		t.Fatal(err)
	}
	encoded, err := json.Marshal(ast.MustJSON(document))
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestTheWholeInputFitsItsSchemaAndHoldsNoCredential(t *testing.T) {
	in := typicalCall()
	for _, name := range []string{
		"Authorization", "Proxy-Authorization", "Cookie", "X-API-Key", "X-Service-Key", "X-Authz-Token", "DPoP", "X-A2A-Notification-Token",
	} {
		in.Request.Header.Set(name, "s3cret")
	}
	in.Request.Header["X-Twice"] = []string{"a", "b"}
	in.Request.Params = []byte(`{"id": "t1"}`)
	document := string(documentJSON(t, engineFor(t, mixedRules(10)), in))

	for _, want := range []string{`"x-twice":"a, b"`, `"time":"2026-03-02T12:00:00Z"`, `"params":{"id":"t1"}`, `"America/New_York":{"clock":"07:00","day":"Monday"}`} {
		if !strings.Contains(document, want) {
			t.Errorf("the input lacks %s: %s", want, document)
		}
	}
	if strings.Contains(document, "s3cret") {
		t.Errorf("the input holds a credential: %s", document)
	}
	results, err := rego.New(rego.Query("json.match_schema(input[0], input[1])[1]"), rego.Input([]any{document, InputSchema})).Eval(t.Context())
	if err != nil || len(results) != 1 || !reflect.DeepEqual(results[0].Expressions[0].Value, []any{}) {
		t.Errorf("the input does not fit the schema: %v, %v", results, err)
	}
}

func TestStockOPADecidesTheSameFromTheFiles(t *testing.T) {
	engine, folder := engineFor(t, mixedRules(20)), t.TempDir()
	for path, text := range engine.Files() {
		path = filepath.Join(folder, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	stock, err := rego.New(rego.Query("data.sentinel.decision"), rego.Load([]string{folder}, nil), rego.Strict(true)).PrepareForEval(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	evaluate := func(input any) rego.ResultSet {
		results, err := stock.Eval(t.Context(), rego.EvalInput(input))
		if err != nil {
			t.Fatal(err)
		}
		return results
	}
	for rule, change := range map[string]func(*Input){
		"": func(*Input) {}, "rule-2": from("10.0.2.1"), "rule-13": with("User-Agent", "Client-13/1"), "rule-4": at("2026-03-04T07:30:30Z"),
	} {
		in := typicalCall()
		change(in)
		var input map[string]any
		if err := json.Unmarshal(documentJSON(t, engine, in), &input); err != nil {
			t.Fatal(err)
		}
		got, _ := engine.decisionOf(evaluate(input)[0].Expressions[0].Value)
		if want := decide(t, engine, in); !reflect.DeepEqual(got, want) || got.Rule != rule {
			t.Errorf("stock OPA gave %+v, the engine %+v; want the rule %q", got, want, rule)
		}
		input["request"].(map[string]any)["local_time"] = map[string]any{}
		if results := evaluate(input); len(results) > 0 {
			t.Errorf("an input without the local time got the decision %v", results)
		}
	}
}

// The work of a decision is counted in rules entered, which unlike time is the same on every run.
func TestTheIndexKeepsMostRulesFromRunning(t *testing.T) {
	oneInTenMatches := strings.ReplaceAll(mixedRules(600), "tasks/cancel", "message/send")
	for name, c := range map[string]struct {
		rules string
		most  int
	}{"no match": {mixedRules(600), 0}, "many matches": {oneInTenMatches, 16}} {
		var entered ruleCounter
		uncached(t, engineFor(t, c.rules), typicalCall(), rego.EvalQueryTracer(&entered))
		if len(entered.rules) > c.most {
			t.Errorf("%s: %d rules ran, want at most %d: %v", name, len(entered.rules), c.most, entered.rules)
		}
	}
}

type ruleCounter struct{ rules []string }

func (*ruleCounter) Enabled() bool { return true }

func (*ruleCounter) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (c *ruleCounter) TraceEvent(event topdown.Event) {
	if rule, ok := event.Node.(*ast.Rule); ok && event.Op == topdown.EnterOp && strings.HasPrefix(rule.Head.Ref().String(), "_tier_") {
		c.rules = append(c.rules, rule.Head.Key.String())
	}
}
