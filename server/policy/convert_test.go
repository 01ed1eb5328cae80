package policy

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"pgregory.net/rapid"

	"github.com/sentinel/sentinel/server/refusal"
)

// regoEngine has one module, in which p is the call's params.
func regoEngine(t failer, rules string) *Engine {
	t.Helper()
	src := sourceFor(t, "[]")
	src.Folders = []Folder{folderOf("f", "a.rego", "package sentinel.custom\nimport input.request.params as p\n"+rules)}
	return newEngine(t, src)
}

func withParams(params string) *Input {
	in := call()
	in.Request.Params = []byte(params)
	return in
}

// readers each read params in another way. Beside each is what it needs of sample.
func readers() map[string]string {
	const all = `{"a": {"a": 1, "b": [2]}, "b": [{"a": 3, "b": 4}]}`
	return map[string]string{
		`deny contains p.a.a`:                                                    `{"a": {"a": 1}}`,
		`deny contains p.a`:                                                      `{"a": {"a": 1, "b": [2]}}`,
		`deny contains 1 if { x := p.a; y := x; y.a }`:                           `{"a": {"a": 1}}`,
		`deny contains 1 if { x := p.a; not x.a }`:                               `{"a": {"a": 1}}`,
		`deny contains x.a if some x in p.b`:                                     `{"b": [{"a": 3}]}`,
		`deny contains p.b[0].b`:                                                 `{"b": [{"b": 4}]}`,
		`deny contains k if { some k, _ in p }`:                                  `{"a": {}, "b": []}`,
		`deny contains [p[_].a, p.a.b]`:                                          `{"a": {"a": 1, "b": [2]}, "b": []}`,
		`deny contains 1 if { every x in p.b { x.a } }`:                          `{"b": [{"a": 3}]}`,
		`deny contains [x.b | some x in p.b]`:                                    `{"b": [{"b": 4}]}`,
		`deny contains object.get(p, ["a", "a"], 0)`:                             `{"a": {"a": 1}}`,
		`deny contains object.get(input.request, ["params", "a", "a"], 0)`:       `{"a": {"a": 1}}`,
		"deny contains f(p.a)\nf(x) := x.a":                                      `{"a": {"a": 1}}`,
		"deny contains f(input)\nf(x) := g(x.request.params)\ng(y) := y.a.a":     `{"a": {"a": 1}}`,
		"deny contains f(p)\nf(x) := 1 if x.a.a\nelse := x.b[0].a":               `{"a": {"a": 1}, "b": [{"a": 3}]}`,
		"deny contains 1 if f(p.a, p.b)\nf(x, x)":                                all,
		"deny contains f(p)\nf({\"a\": x, \"b\": _}) := x":                       all,
		"deny contains 1 if f(p.a)\nf(x) if x = p.b":                             all,
		"deny contains r if r := h with f as g\nh := f(p)\nf(_) := 1\ng(x) := x": all,
		`deny contains 1 if { x = p.a; x = p.b }`:                                all,
		`deny contains p.b[p.a]`:                                                 all,
		`deny contains count(p)`:                                                 all,
		`deny contains v if walk(p, [_, v])`:                                     all,
		`deny contains object.get(p, k, 0) if some k in [["a", "a"], "b"]`:       all,
		"deny contains h.a\nh := p":                                              all,
	}
}

func TestOnlyWhatThePolicyReadsIsConverted(t *testing.T) {
	const sample = `{"a": {"a": 1, "b": [2]}, "b": [{"a": 3, "b": 4}]}`
	for rules, want := range readers() {
		engine := regoEngine(t, rules)
		input, err := engine.read.document(new(converter), engine.read.gather(withParams(sample)))
		must(t, err)
		if got, _ := input.Find(ast.MustParseRef("input.request.params")[1:]); got == nil || got.Compare(ast.MustParseTerm(want).Value) != 0 {
			t.Errorf("%s\nconverted %v, want %s", rules, got, want)
		}
	}
}

func drawJSON(t *rapid.T, depth int) string {
	if depth == 0 || rapid.IntRange(0, 5).Draw(t, "leaf") == 0 {
		return pick(t, "null", "true", "false", "0", "1.50", `"a"`, `"\u0062\ud800"`, "{}", "[]")
	}
	items, form := make([]string, rapid.IntRange(1, 3).Draw(t, "size")), pick(t, "{%s}", "{%s}", "[%s]")
	for i := range items {
		if items[i] = drawJSON(t, depth-1); form[0] == '{' {
			items[i] = pick(t, `"a":`, `"b":`, `"\u0061":`, `"0":`) + items[i]
		}
	}
	return fmt.Sprintf(form, strings.Join(items, ","))
}

func TestPropertyAProjectionDecidesAsTheWholeInputDoes(t *testing.T) {
	engines := map[string]*Engine{}
	for rules := range readers() {
		engines[rules] = regoEngine(t, rules)
	}
	checkSeeded(t, 200, func(rt *rapid.T) {
		in := withParams(drawJSON(rt, 4))
		for rules, engine := range engines {
			whole, err := engine.Document(in)
			must(t, err)
			params, _ := whole.Find(ast.MustParseRef("input.request.params")[1:])
			if stock, _ := ast.ValueFromReader(strings.NewReader(string(in.Request.Params))); stock.Compare(params) != 0 {
				rt.Fatalf("converted %s to %v, and OPA to %v", in.Request.Params, params, stock)
			}
			want, wantErr := engine.evaluate(t.Context(), whole)
			if got, err := engine.Decide(t.Context(), in); (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
				rt.Fatalf("%s\non %s: got %+v (%v), want %+v (%v)", rules, in.Request.Params, got, err, want, wantErr)
			}
		}
	})
}

func listOf(element string, n int) string {
	return "[" + strings.Repeat(element+",", n-1) + element + "]"
}

func TestWhatIsReservedIsAboutWhatIsHeld(t *testing.T) {
	for _, element := range []string{"{}", "[]", "12", `"some words"`, `{"id":1,"name":"abc","tags":["a"]}`} {
		var reserved int64
		var before, after runtime.MemStats
		text := []byte(listOf(element, 50_000))
		runtime.GC() // a pool keeps its contents through one cycle
		runtime.GC()
		runtime.ReadMemStats(&before)
		c := &converter{reserve: func(bytes int64) error { reserved += bytes; return nil }}
		term, err := c.fromJSON(text, &projection{whole: true})
		must(t, err)
		runtime.GC()
		runtime.ReadMemStats(&after)
		if held := int64(after.HeapAlloc) - int64(before.HeapAlloc); reserved < held*3/4 || reserved > held*2 { // the race detector pads small objects
			t.Errorf("a list of %s holds %d bytes, and %d were reserved", element, held, reserved)
		}
		runtime.KeepAlive([]any{term, text})
	}
}

type fullError struct{}

func (fullError) Error() string { return "full" }

func TestAFailedReservationDenies(t *testing.T) {
	for rules, room := range map[string]int64{
		`deny contains 1 if count(p) == 0`:                                    1 << 20,
		`deny contains 1 if contains(input.request.text, "x")`:                100 << 10,
		`deny contains 1 if "x" in split(input.request.text, ",")`:            1 << 20,
		`deny contains 1 if "x" in regex.find_n(",", input.request.text, -1)`: 1 << 20,
		`deny contains 1 if json.unmarshal(input.request.text) == 0`:          1 << 20,
	} {
		engine, in := regoEngine(t, rules), withParams(listOf("{}", 50_000))
		engine.timeout = time.Minute // only memory may end it
		in.Request.Text = string(in.Request.Params)
		if !decide(t, engine, in).Allow {
			t.Errorf("%s denies with no budget", rules)
		}
		in.Request.Reserve = func(bytes int64) error {
			if room -= bytes; bytes < reserveStep {
				t.Errorf("%s reserves only %d bytes at once", rules, bytes)
			} else if room < 0 {
				return fullError{}
			}
			return nil
		}
		decision, err := engine.Decide(t.Context(), in)
		if _, wrapped := errors.AsType[fullError](err); !wrapped || decision.Allow {
			t.Errorf("%s gave %+v, %v", rules, decision, err)
		}
	}
}

func TestADeepValueCountsWithItsPaths(t *testing.T) {
	engine := regoEngine(t, `deny contains 1 if count({path | walk(p, [path, _])}) == 0`)
	_, err := engine.Decide(t.Context(), withParams(strings.Repeat("[", 9000)+strings.Repeat("]", 9000)))
	if err == nil || refusal.From(err).Reason != refusal.BodyTooLarge {
		t.Errorf("got %v", err)
	}
}
