package policy

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"reflect"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/rego"
	"pgregory.net/rapid"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
)

// checkSeeded makes only a few checks under the race detector, which slows them tenfold and has
// nothing to find in one goroutine. `make test` runs every TestProperty again without it.
// To search further: go test ./server/policy -rapid.seed=N -rapid.checks=5000
func checkSeeded(t *testing.T, checks int, property func(*rapid.T)) {
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		checks = 2
	}
	settings := map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks)}
	flag.Visit(func(given *flag.Flag) { delete(settings, given.Name) })
	for name, value := range settings {
		must(t, flag.Lookup(name).Value.Set(value))
	}
	rapid.Check(t, property)
}

// drawPolicy returns rules, and the same as YAML and as a source.
func drawPolicy(t *rapid.T) ([]plainRule, string, Source) {
	rules := make([]plainRule, pick(t, 1, 2, 3, 6, 24))
	var text strings.Builder
	for i := range rules {
		rules[i] = drawRule(t, i, len(rules) > 6)
		text.WriteString(rules[i].yaml())
	}
	src := sourceFor(t, text.String())
	src.DefaultEffect = pick(t, "allow", "deny")
	return rules, text.String(), src
}

// refusedForItsClaims reports whether no rule gets to judge the call, and then holds that the engine refuses its token.
func refusedForItsClaims(t *rapid.T, engine *Engine, rules []plainRule, in *Input) bool {
	if !hidesDeniedClaim(rules, in) {
		return false
	}
	if got, err := engine.Decide(context.Background(), in); got.Allow || err == nil || !strings.Contains(err.Error(), "not a name or a list of names") {
		t.Fatalf("got %+v (%v), want a refusal of the claims %v", got, err, in.Caller.Claims)
	}
	return true
}

func TestPropertyCompiledRulesAgreeWithAPlainReading(t *testing.T) {
	checkSeeded(t, 60, func(t *rapid.T) {
		rules, text, src := drawPolicy(t)
		engine := newEngine(t, src)

		in := call()
		for range 25 {
			changeCall(t, in)
			if refusedForItsClaims(t, engine, rules, in) {
				continue
			}
			allow, rule := plainDecision(rules, src.DefaultEffect == "allow", in)
			indexed := uncached(t, engine, in)
			if indexed.Allow != allow || indexed.Rule != rule {
				t.Fatalf("got %+v, want allow %v by %q\n%+v\n%+v\n%s", indexed, allow, rule, in, in.Caller, text)
			}
			checkExplanation(t, engine, rules, in)
			for way, got := range map[string]Decision{
				"without indexing":  uncached(t, engine, in, rego.EvalRuleIndexing(false)),
				"through the cache": decide(t, engine, in),
				"from the cache":    decide(t, engine, in),
			} {
				if !reflect.DeepEqual(got, indexed) {
					t.Fatalf("%s: got %+v, want %+v\n%+v\n%+v\n%s", way, got, indexed, in, in.Caller, text)
				}
			}
		}
	})
}

// checkExplanation holds that the rules which Explain lists do not match, and that the next one does.
func checkExplanation(t *rapid.T, engine *Engine, rules []plainRule, in *Input) {
	plain := *in
	plain.Request.CreatesPush = false
	misses, err := engine.Explain(context.Background(), &plain)
	if err != nil {
		t.Fatalf("Explain: %v", err)
	}
	want := slices.IndexFunc(engine.Rules(), func(rule compiler.Rule) bool {
		return rules[slices.IndexFunc(rules, func(r plainRule) bool { return r.name == rule.Name })].matches(in, in.Request.Method)
	})
	if want < 0 {
		want = len(rules)
	}
	if len(misses) != want {
		t.Fatalf("%d rules are explained, want %d", len(misses), want)
	}
}

func TestPropertyNoRuleIsWronglyCalledCovered(t *testing.T) {
	checkSeeded(t, 60, func(t *rapid.T) {
		kinds := pick(t, []int{0, 1}, []int{2, 3}, []int{4, 5}, []int{6, 7}, []int{8, 9}, []int{9}, []int{10}, []int{11, 12, 13})
		rules, reaches := make([]plainRule, 16), make([]*compiler.Reach, 16)
		for i := range rules {
			rules[i] = drawRule(t, i, false, kinds...)
			reaches[i] = compiler.ReachOf(sourceFor(t, rules[i].yaml()).Rules[0], compiler.Options{Method: MethodName})
		}
		in := call()
		for range 100 {
			changeCall(t, in)
			matches := make([]bool, len(rules))
			for i := range rules {
				matches[i] = rules[i].matches(in, in.Request.Method)
			}
			for narrow := range rules {
				if !matches[narrow] {
					continue
				}
				if reaches[narrow].Empty() {
					t.Fatalf("this matches %+v:\n%s", in, rules[narrow].yaml())
				}
				for wide := range rules {
					if !matches[wide] && reaches[wide].Covers(reaches[narrow]) == compiler.Covered {
						t.Fatalf("only the second matches %+v %+v:\n%s%s", in, in.Caller, rules[wide].yaml(), rules[narrow].yaml())
					}
				}
			}
		}
	})
}

func pick[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

func several(t *rapid.T, choices ...string) []string {
	return rapid.SliceOfN(rapid.SampledFrom(choices), 1, 3).Draw(t, "choices")
}

// padded sometimes makes a list too long for OPA's index, which takes other Rego.
func padded(t *rapid.T, format string, list []string) []string {
	for i := range pick(t, 0, 0, 0, 7, 40) {
		list = append(list, fmt.Sprintf(format, i))
	}
	return list
}

func drawMinute(t *rapid.T) int {
	return pick(t, 0, 1, 9, 10, 59, 60, 119, 150, 540, 575, 1020, 1380, 1439)
}

// drawRule takes conditions of every kind, or only of those numbered.
func drawRule(t *rapid.T, number int, narrow bool, only ...int) plainRule {
	r := plainRule{
		name: fmt.Sprint("rule-", number), priority: pick(t, 0, 5, -1), allow: pick(t, false, true),
		zone:   pick(t, "UTC", "America/New_York", "Asia/Kathmandu"),
		header: map[string][]string{}, claim: map[string][]string{},
	}
	users := func() []string {
		return padded(t, "User%d", several(t, "al", "Al", "unverified:al", "kim@x.io", "KIM@x.io", "unverified:Kim@x.io", "\u212aim@x.io"))
	}
	teams := func() []string { return padded(t, "team%d", several(t, "eng", "hr", `"ops"`)) }
	networks := func() []string {
		return padded(t, "2001:db9:%d::1/128", several(t, "10.0.0.0/8", "10.1.2.0/25", "10.1.2.3/32", "0.0.0.0/0", "::/0", "2001:db8::/32", "fe80::/10"))
	}
	window := func() *[2]int {
		w := [2]int{drawMinute(t), drawMinute(t)}
		if w[0] == w[1] {
			w[1] = 1440
		}
		return &w
	}
	kinds := []func(){
		func() { r.user = users() },
		func() { r.userNot = users() },
		func() { r.team = teams() },
		func() { r.teamNot = teams() },
		func() { r.cidr = networks() },
		func() { r.notCIDR = networks() },
		func() { r.agent = padded(t, "agent%d", several(t, "echo", "billing", "other")) },
		func() {
			r.methods = padded(t, "x/%d", several(t, "SendMessage", "message/send", "tasks/pushNotification/set", "GetTask", "x/custom"))
		},
		func() { r.headerMissing = padded(t, "X-%d", several(t, "X-A", "x-b", "Authorization")) },
		func() {
			r.header[pick(t, "X-A", "x-b")] = padded(t, "p%d*", several(t, "*", "a", "a*", "*b", "?", "a?b", "*/b", `*\*`, "[a]", "é*", "*é?b", "?*/b"))
		},
		func() {
			r.claim[pick(t, "a", "a.b", "a.b.c")] = padded(t, "v%d", several(t, "x", "7", "1.5", "true", "false"))
		},
		func() { r.within = window() },
		func() { r.outside = window() },
		func() { r.days = several(t, "Saturday", "Sunday", "Monday") },
	}
	count := pick(t, 1, 2, 1, 3, 0)
	if narrow {
		count = pick(t, 3, 4) // so that calls get past the first rules
	}
	for range count {
		if len(only) > 0 {
			kinds[pick(t, only...)]()
		} else {
			pick(t, kinds...)()
		}
	}
	return r
}

func (r plainRule) yaml() string {
	type object = map[string]any
	window := func(w *[2]int) []string {
		if w == nil {
			return nil
		}
		return []string{fmt.Sprintf("%d:%02d-%02d:%02d", w[0]/60, w[0]%60, w[1]/60, w[1]%60)}
	}
	filled := func(lists map[string][]string) object {
		o := object{}
		for key, list := range lists {
			if len(list) == 1 {
				o[key] = list[0]
			} else if len(list) > 1 {
				o[key] = list
			}
		}
		return o
	}
	conditions := filled(map[string][]string{
		"user": r.user, "user_not": r.userNot, "team": r.team, "team_not": r.teamNot,
		"agent": r.agent, "method": r.methods, "header_missing": r.headerMissing,
	})
	groups := map[string]object{
		"source_ip": filled(map[string][]string{"cidr": r.cidr, "not_cidr": r.notCIDR}),
		"time":      filled(map[string][]string{"within": window(r.within), "outside": window(r.outside), "days": r.days}),
		"header":    filled(r.header),
		"claim":     filled(r.claim),
	}
	if len(groups["time"]) > 0 {
		groups["time"]["timezone"] = r.zone
	}
	for key, group := range groups {
		if len(group) > 0 {
			conditions[key] = group
		}
	}
	effect := map[bool]string{true: "allow", false: "deny"}[r.allow]
	encoded, _ := json.Marshal(object{"name": r.name, "priority": r.priority, "effect": effect, "conditions": conditions})
	return "- " + string(encoded) + "\n"
}

// changeCall alters a few things about a call, so that a cache key that overlooked one would show.
func changeCall(t *rapid.T, in *Input) {
	claim := func() any {
		return pick[any](t, "x", "7", 7.0, json.Number("7"), 1.5, true, false, nil, []any{"y", "x", 7.0})
	}
	changes := map[string]func(){
		"caller": func() {
			in.Caller = pick(t, nil, &auth.Caller{}, &auth.Caller{Subject: "unverified:al"}, &auth.Caller{Subject: "unverified:kim@x.io"}, nil)
			if in.Caller == nil {
				in.Caller = &auth.Caller{
					Subject: pick(t, "al", "Al", "kim@x.io"), Verified: true, Teams: several(t, "eng", "hr", `"ops"`, "other"),
					Email: pick(t, "", "kim@x.io", "Kim@X.io", "\u212aim@x.io"), EmailVerified: pick(t, false, true),
				}
			}
		},
		"claims": func() {
			in.Caller = &auth.Caller{Subject: "al", Verified: true, Claims: pick(t,
				map[string]any{"a": claim(), "a.b": claim()},
				map[string]any{"a": map[string]any{"b": claim(), "b.c": claim()}},
				map[string]any{"a.b": map[string]any{"c": claim()}, "a.b.c": claim()},
			)}
		},
		"agent": func() { in.Agent.Name = pick(t, "echo", "billing") },
		"method": func() {
			in.Request.Method = pick(t, "message/send", "tasks/get", "x/custom", "tasks/pushNotificationConfig/set")
		},
		"push": func() { in.Request.CreatesPush = !in.Request.CreatesPush },
		"source": func() {
			in.Request.SourceIP = netip.MustParseAddr(pick(t, "10.1.2.3", "10.1.2.128", "::ffff:10.1.2.3", "11.0.0.0", "2001:db8::1", "fe80::1%eth0", "a01:203::"))
		},
		"headers": func() {
			in.Request.Header = http.Header{}
			for _, name := range several(t, "X-A", "X-B", "Authorization") {
				in.Request.Header.Add(name, pick(t, "a", "", "b", "a/b", `x\/b`, "a\xffb", "\xff", "[a]", "éé/b", "a, b", "a\nb"))
			}
		},
		"time": func() { // New York changes its clocks on the 8th
			seconds := drawMinute(t)*60 + pick(t, 0, 59, -1)
			zone, _ := time.LoadLocation(pick(t, "UTC", "America/New_York", "Asia/Kathmandu"))
			in.Request.Time = time.Date(2026, time.March, pick(t, 7, 8, 9, 10), 0, 0, seconds, 0, zone)
		},
	}
	for _, name := range several(t, slices.Sorted(maps.Keys(changes))...) {
		changes[name]()
	}
}
