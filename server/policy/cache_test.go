package policy

import (
	"context"
	"reflect"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/rego"
	"pgregory.net/rapid"
)

// The cache is compared with the whole input, so a fact that its key leaves out shows as a difference.
func TestPropertyCachedDecisionsAreTheUncachedOnes(t *testing.T) {
	checkSeeded(t, 15, func(t *rapid.T) {
		var calls []Input
		for in := call(); len(calls) < 24; {
			changeCall(t, in)
			for _, step := range []time.Duration{0, time.Second, 59 * time.Second} {
				in.Request.Time = in.Request.Time.Add(step)
				calls = append(calls, *in)
			}
		}
		for range 3 { // each is a reload, which then meets the same calls
			rules, text, src := drawPolicy(t)
			custom := pick(t, "",
				`deny contains "team" if "eng" in input.caller.teams`,
				`deny contains "header" if input.request.headers[_] == "a"`,
				`deny contains "minute" if endswith(input.request.local_time.UTC.clock, "0")`,
				`deny contains "second" if time.clock(time.now_ns())[2] == 59`,
			)
			src.Folders = []Folder{folderOf("f", "a.rego", "package sentinel.custom\n"+custom)}
			engine := newEngine(t, src)
			for _, in := range append(calls, calls...) {
				if refusedForItsClaims(t, engine, rules, &in) {
					continue
				}
				whole, err := engine.Document(&in)
				if err != nil {
					t.Fatal(err)
				}
				want, err := engine.evaluate(context.Background(), whole, rego.EvalTime(in.Request.Time))
				if got := decide(t, engine, &in); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("got %+v, want %+v (%v)\n%+v\n%s\n%s", got, want, err, in, text, custom)
				}
			}
		}
	})
}
