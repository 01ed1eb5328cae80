package compiler

import (
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

func parse(text string) (Rules, error) {
	node, err := yamldoc.Parse("rules.yaml", []byte(text), yamldoc.Options{})
	if err != nil {
		return nil, err
	}
	var rules Rules
	err = node.Decode(&rules).Err()
	return rules, err
}

func mustParse(t *testing.T, text string) Rules {
	t.Helper()
	rules, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return rules
}

func TestLooseSpellingsLoad(t *testing.T) {
	rules := mustParse(t, `- name: loose
  effect: Deny
  conditions:
    time: {within: 9:00 - 24:00, days: [sat, THURS], timezone: utc}
    source_ip: {not_cidr: ["::ffff:10.1.0.0/104", 192.0.2.1]}
    header_missing: X-Team-ID
`)
	at := func(key string, line, column int) Origin {
		return Origin{key, yamldoc.Position{File: "rules.yaml", Line: line, Column: column}}
	}
	want := []Condition{
		Window{at("time.within", 4, 20), "UTC", 540, 1440, false},
		Days{at("time.days", 4, 34), "UTC", []time.Weekday{time.Saturday, time.Thursday}},
		Network{at("source_ip.not_cidr", 5, 17), []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.1/32")}, true},
		HeaderMissing{at("header_missing", 6, 21), []string{"x-team-id"}},
	}
	if rule := rules[0]; rule.Effect != Deny || rule.Position.Line != 1 || !reflect.DeepEqual(rule.Conditions, want) {
		t.Errorf("got %+v\nwant the conditions %+v", rule, want)
	}
}

func TestAnEmptyValueIsAbsentInADenyAndAnErrorInAnAllow(t *testing.T) {
	for _, conditions := range []string{
		`user: []`, `user: ""`, `user: null`, `user: [""]`, `user_not: []`, `team: []`, `team_not: [null]`, `agent: []`, `method: []`,
		`source_ip: {}`, `source_ip: null`, `source_ip: []`, `source_ip: {cidr: []}`, `source_ip: {not_cidr: ""}`,
		`header: {}`, `header: {X-A: []}`, `header: {X-A: ""}`, `header_missing: []`, `claim: null`, `claim: {a: []}`,
		`time: {}`, `time: {within: ""}`, `time: {outside: null}`, `time: {days: []}`, `time: {timezone: UTC}`,
	} {
		rule := "- {name: r, effect: EFFECT, conditions: {" + conditions + "}}"
		if rules := mustParse(t, strings.Replace(rule, "EFFECT", "deny", 1)); len(rules[0].Conditions) > 0 {
			t.Errorf("deny {%s} has the conditions %+v", conditions, rules[0].Conditions)
		}
		if _, err := parse(strings.Replace(rule, "EFFECT", "allow", 1)); err == nil || !strings.Contains(err.Error(), "this allow rule") {
			t.Errorf("allow {%s}: the error is %v", conditions, err)
		}
	}
}

func TestADenyRuleWithEveryKeyLoads(t *testing.T) {
	rules := mustParse(t, `
- name: template
  priority: 10
  effect: deny
  conditions:
    source_ip: {cidr: [], not_cidr: []}
    user: []
    user_not: []
    agent: []
    method: []
    header: {X-Custom: ["value*"]}
    header_missing: []
    time: {within: "", outside: "", timezone: UTC, days: []}
`)
	if conditions := rules[0].Conditions; len(conditions) != 1 || conditions[0].Source().Key != "header.X-Custom" {
		t.Errorf("got %+v, want the header alone", conditions)
	}
}

func TestMistakesAreReportedWhereTheyAre(t *testing.T) {
	const start = "- name: r\n  effect: allow\n  conditions:\n    "
	for text, want := range map[string]string{
		start:                                              "rules.yaml:3:3: [0].conditions: nothing is under this key",
		start + "methods: a":                               `rules.yaml:4:5: [0].conditions.methods: unknown key "methods" (did you mean "method"?)`,
		start + "user: [a, '']":                            "4:15: [0].conditions.user[1]: an empty value",
		start + "user: {a: b}":                             "expected one value",
		start + "user: [[a]]":                              "expected one value",
		start + "source_ip: 10.0.0.0/8":                    "the keys are cidr, not_cidr",
		start + "source_ip: {cidr: [10.0.0.0/33]}":         `4:24: [0].conditions.source_ip.cidr[0]: "10.0.0.0/33" is not a CIDR`,
		start + "source_ip: {cidr: '::ffff:0.0.0.0/90'}":   "is not a CIDR",
		start + "source_ip: {cidr: 'fe80::1%eth0'}":        "is not a CIDR",
		start + "time: {within: 9-17}":                     "not a range of times",
		start + "time: {within: 09:00-09:00}":              "starts where it ends",
		start + "time: {within: 24:00-01:00}":              "not within a day",
		start + "time: {outside: 01:00-24:01}":             "not within a day",
		start + "time: {days: Saturdax}":                   `did you mean "Saturday"?`,
		start + "time: {days: sat, timezone: Local}":       `unknown time zone "Local"`,
		start + "time: {days: sat, timezone: Mars/Hellas}": "unknown time zone",
		start + "header: [X-A]":                            "expected keys and values",
		start + "header: {X A: a}":                         "the name of a header",
		start + "header: {AUTHORIZATION: 'Bearer *'}":      "holds a credential",
		start + "header_missing: 'X-A:'":                   "the name of a header",
		start + "claim: {a: {b: c}}":                       "expected one value",
		start + `claim: {"a\tb": c}`:                       "the path of a claim",
		start + "claim: {a.b.c.d.e.f.g.h.i.j: c}":          "at most 8 dots",

		start + "header: {X-A: " + strings.Repeat("a", maxPatternBytes+1) + "}": "at most 4096 bytes",

		"- {effect: deny}":                                     "needs a name",
		"- {name: r}":                                          "needs an effect",
		"- {name: r, effect: alow}":                            `did you mean "allow"?`,
		"- {name: r, effect: deny, priority: high}":            "whole number",
		"- {name: r, effect: deny, conditions: [user]}":        "expected keys and values",
		"- {name: r, effect: deny}\n- {name: r, effect: deny}": `2:10: [1].name: the rule at line 1 is already named "r"`,
		"- deny": "expected keys and values",
	} {
		_, err := parse(text)
		if problems, _ := errors.AsType[yamldoc.Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200s\ngave %v\nwant one problem with %s", text, err, want)
		}
	}
}

func TestAllMistakesAreReportedAtOnce(t *testing.T) {
	_, err := parse("- {name: a, effect: deny, conditions: {usr: a, time: {within: x, days: y}}}\n- {name: b}")
	if problems, _ := errors.AsType[yamldoc.Problems](err); len(problems) != 4 {
		t.Errorf("want 4 problems, got %v", err)
	}
}

func TestUnknownAgents(t *testing.T) {
	rules := mustParse(t, "- {name: r, effect: deny, conditions: {user: a, agent: [echo, biling]}}")
	const want = `rules.yaml:1:63: [0].conditions.agent[1]: rule "r" names the agent "biling", which is not configured (did you mean "billing"?)`
	if got := rules.UnknownAgents([]string{"echo", "billing"}).Error(); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
