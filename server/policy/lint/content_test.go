package lint

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/policy"
)

func TestFindingsInApproveRules(t *testing.T) {
	for _, c := range [][]string{ // the findings, and then the rules
		{"", "approve ", "deny team: a"},
		{"", "allow team: a", "approve team: a", "deny "},
		{"r0:covered", "approve team: a", "deny team: [a, b]"},
		{"r0:covered", "approve ", "deny method: [SendMessage, message/stream]"},
		{"", "approve team: a", "deny? team: a"},
		{"r0:never_matches", "approve team: a, team_not: a"},
		{"r0:never_matches", "approve method: agent/card"},
		{"r0:send_without_stream", "approve method: message/send"},
		{"", "approve method: message/send", "approve method: message/stream"},
		{"", "approve method: message/send", "deny method: message/stream"},
		{"r1:send_without_stream", "approve ", "deny method: message/send"},
		{"r0:unknown_agent r0:unverified_name", "approve agent: ecko, user_not: 'unverified:a'"},
		{"r0:ignored_priority", "approve,priority:\t0 "},
	} {
		rules := c[1:]
		for i := range rules {
			rules[i] = strings.Replace(rules[i], "approve", "approve,approvers:\t{team:\ta}", 1)
		}
		if got := kindsFor(t, verifying, "p", rules...); got != c[0] {
			t.Errorf("%q: got %q, want %q", rules, got, c[0])
		}
	}
	if got := kindsFor(t, "default_effect: deny", "p", "approve,approvers:\t{team:\ta} "); got != "r0:never_matches" {
		t.Errorf("with nothing allowed: got %q", got)
	}
}

func TestFindingsInContentRules(t *testing.T) {
	const mask, deny = "action: mask, find: email, ", "action: deny, find: [email, iban], "
	for _, c := range [][]string{ // the findings, the detectors, and then the rules
		{"", "", mask + "conditions: {agent: echo, team_not: a}"},
		{"r0:unknown_agent r0:unknown_method", "", mask + "in: requests, conditions: {agent: ecko, method: task/get}"},
		{"r0:never_matches", "", mask + "conditions: {team: a, team_not: a}"},
		{"r0:never_matches", "", mask + "conditions: {method: agent/card}"},
		{"r0:covered", "", mask + "conditions: {team: a}", deny},
		{"r0:covered", "", mask, deny + "in: requests", deny + "in: answers"},
		{"", "", mask, deny + "in: requests"},
		{"", "", mask, deny + "mode: shadow"},
		{"", "", mask, deny + "conditions: {team: a}"},
		{"", "", "action: mask, find: [email, secret]", deny},
		{"r0:answer_read_later", "", mask + "conditions: {method: [SendMessage, message/stream]}"},
		{"r0:answer_read_later", "", deny + "conditions: {data: {a: b}}"},
		{"r0:answer_read_later", "", deny + "conditions: {time: {days: mon}}"},
		{"", "", mask + "conditions: {method: [SendMessage, GetTask, ListTasks, CancelTask, SubscribeToTask]}"},
		{"", "", mask + "in: requests, conditions: {part: file}"},
		{"r0:unbounded_pattern", "{name: d, pattern: 'id-[0-9]+'}", "action: mask, find: d"},
		{"", "{name: d, pattern: 'id-[0-9]+'}", "action: mask, find: d, in: requests"},
		{"", "{name: d, pattern: 'id-[0-9]{1,9}'}", "action: mask, find: d"},
		{":unused_detector", "{name: d, words: abc}", mask},
	} {
		var rules []string
		for i, rule := range c[2:] {
			rules = append(rules, fmt.Sprintf("{name: r%d, %s}", i, rule))
		}
		security := fmt.Sprintf("%s\n  detectors: [%s]\n  content_rules: [%s]", verifying, c[1], strings.Join(rules, ", "))
		if got := kindsFor(t, security, "p"); got != c[0] {
			t.Errorf("%q: got %q, want %q", c[1:], got, c[0])
		}
	}
}

func TestFindingsInRegoOnContent(t *testing.T) {
	for rego, want := range map[string]string{
		"sentinel.custom\ndeny contains f.detector if some f in input.findings":                                                  "",
		"sentinel.custom\ndeny_answer contains 1 if rude\nrude if { count(input.findings) > 0; input.answer.kind == \"event\" }": "",
		"sentinel.custom\ndeny_answer contains 1 if { count(input.findings) > 0; input.answer.kind == \"events\" }":              ":never_matches",
		"sentinel.custom\ndeny_answer contains 1 if { count(input.findings) > 0; not input.answer.error }":                       ":never_matches",
		"sentinel.custom\ndeny_answers contains 1 if count(input.findings) > 0":                                                  ":unread_rule",
		"other\ndeny_answer contains 1 if count(input.findings) > 0":                                                             ":unused_deny",
	} {
		if got := kindsFor(t, "detectors: [{name: d, words: abc}]", rego); got != want {
			t.Errorf("%s: got %q, want %q", rego, got, want)
		}
	}
}

func TestAFolderAloneIsToldOfAnUnknownDetector(t *testing.T) {
	folder := policy.Folder{Name: "f", Files: map[string][]byte{"a.yaml": []byte("content_rules: [{name: r, find: guard, action: deny}]")}}
	engine, err := policy.New(t.Context(), policy.SourceAlone(folder))
	if err != nil {
		t.Fatal(err)
	}
	if findings := Check(t.Context(), engine, nil); len(findings) != 1 || findings[0].Kind != UnknownDetector {
		t.Errorf("got %v", findings)
	}
}
