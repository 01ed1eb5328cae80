package policy

import (
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/internal/content"
)

const cardNumber = "4111 1111 1111 1111"

// sourceWith has a folder of one rule file and one module in sentinel.custom. Either may be "".
func sourceWith(t failer, rules, rego string) Source {
	src, files := sourceFor(t, "[]"), map[string][]byte{}
	if rules != "" {
		files["rules.yaml"] = []byte(rules)
	}
	if rego != "" {
		files["custom.rego"] = []byte("package sentinel.custom\n\n" + rego)
	}
	src.Folders = []Folder{{Name: "folder", Files: files}}
	return src
}

func saying(text string) *Input {
	in := call()
	in.Request.Text = text
	return in
}

// treatments lists, in order, what rules would do about a card number.
func treatments(t failer, rules *content.Rules) (found []string) {
	t.Helper()
	result, err := rules.Answer("message/send", []byte(`{"message":{"parts":[{"text":"`+cardNumber+`"}]}}`), nil)
	if err != nil {
		t.Fatalf("%v", err)
	}
	for _, hit := range result.Hits {
		found = append(found, hit.Rule)
	}
	return found
}

func TestEveryContentRuleThatHoldsAppliesStrictestFirst(t *testing.T) {
	engine := newEngine(t, sourceWith(t, `
policies: [{name: no-mallory, effect: deny, conditions: {user: mallory}}]
content_rules:
  - {name: trial, find: payment_card, action: deny, mode: shadow}
  - {name: noted, find: payment_card, action: flag, in: answers}
  - {name: masked, find: [payment_card, secret], action: mask, conditions: {team_not: billing}}
  - {name: denied, find: payment_card, action: deny, in: requests, conditions: {agent: vendor}}
  - {name: hooks, find: payment_card, action: deny, in: answers, conditions: {method: CreateTaskPushNotificationConfig}}
`, ""))
	for name, c := range map[string]struct {
		change            func(*Input)
		requests, answers string
	}{
		"plain":       {func(*Input) {}, "masked trial", "masked noted trial"},
		"exempt":      {func(in *Input) { in.Caller.Teams = []string{"billing"} }, "trial", "noted trial"},
		"vendor":      {func(in *Input) { in.Agent.Name = "vendor" }, "denied masked trial", "masked noted trial"},
		"push config": {func(in *Input) { in.Request.CreatesPush = true }, "masked trial", "hooks masked noted trial"},
	} {
		in := call()
		c.change(in)
		plan := decide(t, engine, in).Content
		if requests, answers := strings.Join(treatments(t, plan.Requests), " "), strings.Join(treatments(t, plan.Answers), " "); requests != c.requests || answers != c.answers {
			t.Errorf("%s: %q on requests and %q on answers", name, requests, answers)
		}
		if decide(t, engine, in).Content != plan {
			t.Errorf("%s: the plan was made again for the same call", name)
		}
	}
	denied, card := call(), call()
	denied.Caller.Subject, card.Request.Method, card.Request.Protocol = "mallory", "agent/card", "agent-card"
	for _, in := range []*Input{denied, card} {
		if got := decide(t, engine, in); got.Content != nil {
			t.Errorf("%s by %s has the content rules %v", in.Request.Method, in.Caller.Subject, got.ContentRules)
		}
	}
}

func TestUnreadableFilesGetTheRulesActionUnlessItSaysOtherwise(t *testing.T) {
	const file = `{"message":{"parts":[{"raw":"iVBORw0KGgoAAAANSUhEUgAAAAEAAAAB//79","mediaType":"image/png"}]}}`
	for keys, want := range map[string]content.Action{"": content.Mask, "unreadable_files: deny": content.Deny, "unreadable_files: allow": ""} {
		engine := newEngine(t, sourceWith(t, "content_rules: [{name: r, find: secret, action: mask, "+keys+"}]", ""))
		result, err := decide(t, engine, call()).Content.Answers.Answer("message/send", []byte(file), nil)
		var got content.Action
		if len(result.Hits) > 0 {
			got = result.Hits[0].Action
		}
		if err != nil || got != want {
			t.Errorf("with %q the file gets %q, %v", keys, got, err)
		}
	}
}

func TestMistakesInContentPolicyFailTheLoad(t *testing.T) {
	for _, c := range []struct{ rules, rego, want string }{
		{"content_rules: [{name: r, find: payment_crad, action: mask}]", "", `rules.yaml:1:33: content_rules[0].find: no detector or checker is named "payment_crad" (did you mean "payment_card"?)`},
		{"content_rules: [{name: r, find: unreadable_file, action: mask}]", "", "no detector or checker is named"},
		{"content_rules: [{name: r, action: mask}]", "", "needs something to find"},
		{"content_rules: [{name: r, find: email}]", "", "needs an action"},
		{"content_rules: [{name: r, find: email, action: mask, in: []}]", "", "would look nowhere"},
		{"content_rules: [{name: r, find: email, action: mask, in: answer}]", "", `did you mean "answers"`},
		{"content_rules: [{name: r, find: email, action: mask}]\npolicies: [{name: r, effect: deny}]", "", `already named "r"`},
		{"detectors: [{name: d, words: abc}, {name: d, words: def}]", "", `already named "d"`},
		{"detectors: [{name: guard, words: abc}]", "", "security.checkers is already named"},
		{"detectors: [{name: email, words: abc}]", "", "rules.yaml:1:"},
		{"detectors:\n- name: d\n  pattern: '('", "", "rules.yaml:3:12: detectors[0].pattern:"},
		{"policies: [{name: r, effect: approve}]", "", "needs approvers"},
		{"policies: [{name: r, effect: approve, approvers: {team: []}}]", "", "nobody could approve"},
		{"policies: [{name: r, effect: approve, approvers: {user: ''}}]", "", "name is empty"},
		{"policies: [{name: r, effect: deny, approvers: {team: a}}]", "", "only a rule with `effect: approve`"},
		{"", `deny contains "x" if rude` + "\n" + `rude if input.answer.text == "x"`, "custom.rego:4:9: deny is asked before there is an answer"},
		{"", "deny_answer := true", "deny_answer must be a set of reasons"},
		{"", `deny_answer contains "x" if input.answer.txet == "x"`, "undefined ref"},
	} {
		src := sourceWith(t, c.rules, c.rego)
		src.Checkers = []string{"guard"}
		if _, err := New(t.Context(), src); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s%s: got %v, want %q", c.rules, c.rego, err, c.want)
		}
	}
}

func TestAFolderAloneMayNameAGatewaysChecker(t *testing.T) {
	src := sourceWith(t, "content_rules: [{name: r, find: guard, action: deny}]", "")
	alone := newEngine(t, SourceAlone(src.Folders[0]))
	if _, err := alone.Renew(t.Context(), src); err == nil {
		t.Error("a gateway without the checker took the folder")
	}
	src.Checkers = []string{"guard"}
	newEngine(t, src)
}

func TestRegoSeesFindings(t *testing.T) {
	engine := newEngine(t, sourceWith(t, "detectors: [{name: codename, words: bluebird}]",
		`deny contains sprintf("%s %d", [f.detector, f.count]) if some f in input.findings`))
	checked := saying("hello")
	checked.Checked = []content.Finding{{Detector: "guard", Place: "message.text", Count: 1}}
	for in, want := range map[*Input]string{saying("hello"): "", call(): "", saying(cardNumber + " and " + cardNumber): "payment_card 2", saying("a bluebird"): "codename 1", checked: "guard 1"} {
		if got := decide(t, engine, in); got.Detail != want || got.Content != nil {
			t.Errorf("%q: %+v, want %q", in.Request.Text, got, want)
		}
	}
	if !engine.ReadsFindings() || strings.Contains(string(engine.Redaction().Redact([]byte("a bluebird"))), "bluebird") {
		t.Error("what Rego can look for is not redacted")
	}

	large := call()
	large.Request.Text = strings.Repeat("a ", 1<<15)
	parsed, _ := large.Request.Call()
	large.Request.SetCall(parsed, parsed.Version)
	full := errors.New("no memory")
	large.Request.Reserve = func(int64) error { return full }
	if _, err := engine.Decide(t.Context(), large); !errors.Is(err, full) {
		t.Errorf("the search of a large call was not paid for: %v", err)
	}
}

func TestOnlyAPolicyThatLooksPaysForFindings(t *testing.T) {
	engine := newEngine(t, sourceWith(t, "", `deny contains "x" if object.get(input, ["caller", "subject"], "") == "x"`))
	if engine.ReadsFindings() || engine.Redaction() != nil || decide(t, engine, saying(cardNumber)).Content != nil {
		t.Error("a policy that reads no findings looks for them")
	}
	engine = newEngine(t, sourceWith(t, "content_rules: [{name: r, find: payment_card, action: flag, conditions: {agent: other}}]", ""))
	if got := string(engine.Redaction().Redact([]byte(cardNumber + " a@example.com"))); got != "[payment_card] a@example.com" {
		t.Errorf("a log would hold %q", got)
	}
	if got := decide(t, engine, call()); got.Content != nil {
		t.Errorf("no rule applies, and there is the plan %+v", got.Content)
	}
}

func TestRenewNoticesContentPolicy(t *testing.T) {
	parse := func(text string) Source {
		files := newEngine(t, SourceAlone(sourceWith(t, text, "").Folders[0]))
		return Source{Rules: files.Rules(), ContentRules: files.ContentRules(), Detectors: files.Detectors(), Checkers: []string{"guard"}}
	}
	const first = `{policies: [{name: a, effect: approve, approvers: {team: x}}], detectors: [{name: d, words: abc}],
  content_rules: [{name: r, find: d, action: mask, in: answers, mode: shadow, unreadable_files: allow, conditions: {agent: echo}}]}`
	engine := newEngine(t, parse(first))
	if same, err := engine.Renew(t.Context(), parse(first)); same != engine {
		t.Errorf("the same policy was compiled again: %v", err)
	}
	fewerCheckers := parse(first)
	fewerCheckers.Checkers = nil
	changes := map[string]Source{"checkers": fewerCheckers}
	for from, to := range map[string]string{
		"team: x": "team: y", "abc": "abd", "find: d": "find: guard", "mask": "deny", "answers": "requests", "shadow": "enforce", "allow": "flag", "echo": "ohce",
	} {
		changes[from] = parse(strings.Replace(first, from, to, 1))
	}
	for name, src := range changes {
		if renewed, err := engine.Renew(t.Context(), src); err != nil || renewed.compiled == engine.compiled || renewed.Revision() == engine.Revision() {
			t.Errorf("a change of %q went unnoticed: %v", name, err)
		}
	}
}

func TestNotificationsAreJudgedOnWhatWasKept(t *testing.T) {
	rules := func(conditions ...string) string {
		text := "policies: [{name: reads, effect: deny, conditions: {header: {X-Read: never}, claim: {tier: never}}}]\ncontent_rules:\n" +
			"- {name: inbound, find: payment_card, action: deny, in: requests}\n"
		for _, condition := range conditions {
			name, rest, _ := strings.Cut(condition, " ")
			text += "- {name: " + name + ", find: payment_card, action: mask, conditions: {" + rest + "}}\n"
		}
		return text
	}
	before := newEngine(t, sourceWith(t, rules("changed user: alice", "removed user: alice"), ""))
	in := typicalCall()
	in.Request.CreatesPush, in.Request.Text, in.Caller.Claims = true, "private words", map[string]any{"tier": 7, "unread": "private claim"}
	in.Request.Header = http.Header{"X-Read": {"yes"}, "X-Unread": {"private header"}, "Authorization": {"Bearer private"}}
	decision := decide(t, before, in)
	facts := before.WebhookFacts(in, &decision)
	if strings.Contains(string(facts), "private") {
		t.Errorf("the facts hold what the policy does not read: %s", facts)
	}

	after := newEngine(t, sourceWith(t, rules(
		"changed user: bob", "team team: engineering", "not-team team_not: engineering", "agent agent: echo", "not-agent agent: other",
		"address source_ip: {cidr: 192.0.2.0/24}", "not-address source_ip: {cidr: 10.0.0.0/8}", "send method: message/send", "not-send method: tasks/get",
		"claim claim: {tier: 7}", "not-claim claim: {tier: 8}", "lost-claim claim: {unread: x}",
		"header header: {X-Read: 'yes'}", "not-header header: {X-Read: 'no'}", "lost-header header: {X-Unread: x}", "lost-missing header_missing: X-Unread",
		"message part: file", "not-message part: file, agent: other",
	), ""))
	var known, all []string
	for _, rule := range after.ContentRules()[1:] {
		if !strings.HasPrefix(rule.Name, "not-") {
			known = append(known, rule.Name)
		}
		if rule.Name != "not-agent" && rule.Name != "not-message" {
			all = append(all, rule.Name)
		}
	}
	for stored, want := range map[string][]string{string(facts): known, "": all, `{"version":2}`: all, "{": all} {
		plan, _, err := after.PlanNotification(t.Context(), in.Agent, []byte(stored))
		if err != nil {
			t.Fatal(err)
		}
		if got := treatments(t, plan.Answers); !reflect.DeepEqual(got, want) || plan.Requests != nil {
			t.Errorf("with the facts %s the rules are %v, want %v", stored, got, want)
		}
		if again, _, _ := after.PlanNotification(t.Context(), in.Agent, []byte(stored)); again != plan {
			t.Error("the plan was made again")
		}
	}

	in.Caller.Claims["tier"] = strings.Repeat("x", maxWebhookFacts)
	if facts = before.WebhookFacts(in, &decision); len(facts) > maxWebhookFacts || readWebhookFacts(facts).Subject != "alice" || readWebhookFacts(facts).Claims.knows("tier") {
		t.Errorf("a large claim left the facts %.200s", facts)
	}
}
