package policy

import (
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/auth"
)

// customEngine has the given rules in package sentinel.custom, and more files in pairs of a path and its text.
func customEngine(t *testing.T, rules string, files ...string) *Engine {
	t.Helper()
	src := sourceFor(t, "- {name: everyone, effect: allow}")
	src.Folders = []Folder{folderOf("f", append(files, "a.rego", "package sentinel.custom\n"+rules)...)}
	return newEngine(t, src)
}

// Each way to reach the input must get its fact into the document and into the cache key.
func TestCustomRegoIsNeverAnsweredForAnotherCall(t *testing.T) {
	text := func(in *Input) { in.Request.Text = "x" }
	later := func(in *Input) { in.Request.Time = in.Request.Time.Add(time.Nanosecond) }
	for rules, change := range map[string]func(*Input){
		`deny contains "" if input.request.text == "x"`:                                     text,
		"import input.request as r\ndeny contains 1 if r.text == \"x\"":                     text,
		"f(i) := i.request.text\ndeny contains 1 if f(input) == \"x\"":                      text,
		`deny contains 1 if { some k in ["text"]; input.request[k] == "x" }`:                text,
		`deny contains 1 if $"{input.request.text}" == "x"`:                                 text,
		`deny contains 1 if { every t in [input.request.text] { t == "x" } }`:               text,
		"f := 1 if false\nelse := input.request.text\ndeny contains 1 if f == \"x\"":        text,
		`deny contains 1 if { data.lib.x == "x" with data.lib.x as input.request.text }`:    text,
		`deny contains 1 if data.lib.text == "x"`:                                           text,
		`deny contains 1 if { walk(input, [_, "x"]) }`:                                      text,
		`deny contains 1 if input.request.headers[input.caller.subject]`:                    with("Alice", "1"),
		`deny contains 1 if input.request.params.metadata.n > 2`:                            func(in *Input) { in.Request.Params = []byte(`{"metadata":{"n":3}}`) },
		`deny contains 1 if input.caller.claims.org.id == 7`:                                by(auth.Caller{Subject: "alice", Verified: true, Claims: map[string]any{"org": map[string]any{"id": 7}}}),
		`deny contains 1 if input.request.local_time["Asia/Tokyo"].clock == "21:01"`:        func(in *Input) { in.Request.Time = in.Request.Time.Add(time.Minute) },
		`deny contains 1 if time.now_ns() != time.parse_rfc3339_ns("2026-03-02T12:00:00Z")`: later,
	} {
		engine := customEngine(t, rules, "lib.rego", "package lib\nx := \"\"\ntext := input.request.text")
		changed := call()
		change(changed)
		if before, after := decide(t, engine, call()), decide(t, engine, changed); !before.Allow || after.Allow || after.DecidedBy != ByRego {
			t.Errorf("%s\ngave %+v, then %+v", rules, before, after)
		}
	}
}

func TestRegoThatTakesTheClockFromTheRulesGetsEachMinute(t *testing.T) {
	src := sourceFor(t, `- {name: a, effect: deny, conditions: {time: {days: [sun]}}}`)
	src.Folders = []Folder{folderOf("f", "a.rego", `package sentinel.custom
import data.sentinel.rules
deny contains 1 if rules._gather("").local_time.UTC.clock == "12:00"`)}
	if got := decide(t, newEngine(t, src), call()); got.DecidedBy != ByRego {
		t.Errorf("got %+v", got)
	}
}

func TestTheReasonsOfADenyAreOneBoundedLine(t *testing.T) {
	engine := customEngine(t, "deny contains {\"code\": 7}\ndeny contains \"a\"\ndeny contains concat(\"\", [\"~\", input.request.text])")
	in := call()
	in.Request.Text = strings.Repeat("é", 10_000)
	if got, want := decide(t, engine, in).Detail, `a; {"code":7}; ~`+strings.Repeat("é", 284)+"…"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDataKeepsItsTypes(t *testing.T) {
	engine := customEngine(t, `deny contains json.marshal([data.a, data.sentinel.custom.n])`,
		"a/data.yaml", "\ufeffv: [NO, 007, 7, '7', 1.5, true, \"true\", null, 2026-01-02]\r\n",
		"a/b/data.json", "\ufeff[12345678901234567890]", "data.json", `{"sentinel": {"custom": {"n": 1}}}`)
	const want = `[{"b":[12345678901234567890],"v":["NO","007",7,"7",1.5,true,"true",null,"2026-01-02"]},1]`
	if got := decide(t, engine, call()).Detail; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAShadowRuleSaysWhatItWouldHaveDone(t *testing.T) {
	engine := engineFor(t, `
- {name: first, effect: allow, conditions: {user: root}}
- {name: try-deny, effect: deny, mode: shadow, conditions: {user: [root, alice]}}
- {name: try-push, effect: deny, mode: shadow, conditions: {method: tasks/pushNotificationConfig/set}}
- {name: try-allow, effect: allow, mode: shadow, conditions: {user: eve}}
- {name: no-eve, effect: deny, conditions: {user: eve}}`)
	for _, c := range []struct {
		user         string
		push, allow  bool
		shadow, does string
	}{
		{"root", false, true, "", ""},
		{"alice", false, true, "try-deny", "deny"},
		{"eve", false, false, "try-allow", "allow"},
		{"bob", false, true, "", ""},
		{"bob", true, true, "try-push", "deny"},
	} {
		in := call()
		in.Caller.Subject, in.Request.CreatesPush = c.user, c.push
		if got := decide(t, engine, in); got.Allow != c.allow || got.ShadowRule != c.shadow || got.ShadowEffect != c.does {
			t.Errorf("%+v gave %+v", c, got)
		}
	}
}

func TestObjectionsAreUnknownOnlyWhenALostFactMatters(t *testing.T) {
	engine := customEngine(t, `
import data.sentinel.identity
secret if contains(input.request.text, "secret")
deny contains "text" if { secret; input.agent.name == "vault" }
deny contains "header" if { input.request.headers["x-a"] != "1"; identity.is_named("bob") }
deny contains "banned" if input.caller.subject in data.banned
deny contains "late" if time.now_ns() > time.parse_rfc3339_ns("2026-03-03T00:00:00Z")`, "data.yaml", "banned: [eve]")
	objections, err := engine.Objections(t.Context(), []string{"request.text", "request.headers"})
	must(t, err)
	for _, c := range []struct {
		user, agent string
		days        int
		want        Answer
	}{{"alice", "echo", 0, No}, {"alice", "vault", 0, Unknown}, {"bob", "echo", 0, Unknown}, {"eve", "vault", 0, Yes}, {"alice", "echo", 1, Yes}} {
		in := call()
		in.Caller.Subject, in.Agent.Name, in.Request.Time = c.user, c.agent, in.Request.Time.AddDate(0, 0, c.days)
		if got := objections.Raised(t.Context(), in); got != c.want {
			t.Errorf("%+v gave %v", c, got)
		}
	}
}

func TestNoRegoFileHidesAnother(t *testing.T) {
	folder := folderOf("f", "a.REGO", "package sentinel.custom\ndeny contains 1", "a.rego", "package lib")
	if _, err := New(t.Context(), Source{Folders: []Folder{folder}}); err == nil || !strings.Contains(err.Error(), "f/a.REGO") {
		t.Errorf("got %v, want an error that names the other file", err)
	}
}

func TestNoSourceAddsKeysToAnothersHelper(t *testing.T) {
	const whole, key = "package lib\nexempt[name] := true if some name in [\"root\"]", "package lib\nexempt.alice := true"
	for _, c := range []struct {
		first, second string
		loads         bool
	}{
		{whole, key, false},
		{key, whole, false},
		{whole, "package lib.exempt\nalice := true", false},
		{whole + "\nexempt.bob := true", "package lib\nexempted := true", true},
	} {
		_, err := New(t.Context(), Source{Folders: []Folder{folderOf("one", "a.rego", c.first), folderOf("two", "a.rego", c.second)}})
		if (err == nil) != c.loads || err != nil && !strings.Contains(err.Error(), "by another source, at one/a.rego:2:1") {
			t.Errorf("%q beside %q gave %v", c.second, c.first, err)
		}
	}
}
