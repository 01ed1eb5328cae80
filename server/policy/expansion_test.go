package policy

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// judgeWithin decides with so many bytes to spare beyond what converting the call takes.
func judgeWithin(t *testing.T, condition string, room int64) (Decision, error) {
	t.Helper()
	engine, in := regoEngine(t, "t := input.request.text\ndeny contains 1 if { count(p) > 0; count(t) > 0; "+condition+" }"), withParams(listOf("1", 40_000))
	engine.timeout = time.Minute // only memory may end it
	in.Request.Text = strings.Repeat("a, ", 40_000)
	room += 40_000*(valueBytes+1) + int64(len(in.Request.Text))
	in.Request.Reserve = func(bytes int64) error {
		if room -= bytes; room < 0 {
			return fullError{}
		}
		return nil
	}
	return engine.Decide(t.Context(), in)
}

func TestBuiltInsThatMultiplyTheirArgumentsArePaidFor(t *testing.T) {
	for _, call := range []string{
		`regex.replace(lower(t), "\\s+", " ")`, `replace(t, " ", "a longer replacement")`, `strings.replace_n({" ": "a longer replacement"}, t)`,
		`[path | walk(p, [path, _])]`, `{pair | walk(p, pair)}`,
		`json.marshal(p)`, `json.marshal_with_options(p, {"pretty": true})`, `yaml.marshal(p)`,
		`strings.render_template("{{.p}}", {"p": p})`,
		`regex.match(t, "a")`, `regex.is_valid(t)`, `glob.match(t, [], "a")`, `graphql.parse_query(t)`, `rego.parse_module("a.rego", t)`,
	} {
		decision, err := judgeWithin(t, "count([x | x := "+call+"]) == 2", 1<<20)
		if _, unpaid := errors.AsType[fullError](err); !unpaid || decision.Allow {
			t.Errorf("%s gave %+v, %v", call, decision, err)
		}
	}
}

func TestBuiltInsThatOnlySearchOrCopyCostNothingMore(t *testing.T) {
	for _, condition := range []string{
		`walk(p, [_, "x"])`, `regex.match("x", t)`, `regex.replace(t, "x", "y") == ""`, `replace(lower(t), " ", "") == ""`,
		`some n, _ in p; regex.match(lower("X"), format_int(n, 10))`,
	} {
		if decision, err := judgeWithin(t, condition, 1<<20); err != nil || !decision.Allow {
			t.Errorf("%s gave %+v, %v", condition, decision, err)
		}
	}
}
