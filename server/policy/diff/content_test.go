package diff

import (
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/policy"
)

func TestWhatBecomesOfGatesAndBlockedContent(t *testing.T) {
	const access = `policies:
- {name: out, effect: deny, conditions: {user: eve}}
- {name: gate, effect: approve, approvers: {team: a}, conditions: {user: [gil, eve]}}
- {name: big, effect: approve, approvers: {team: a}, conditions: {user: may, data: {amount: {above: 500}}}}
- {name: shadow, effect: approve, mode: shadow, approvers: {team: a}}
`
	const screens = "content_rules: [{name: cards, find: payment_card, action: deny}]"
	refused := func(reason, by, rule string) []string {
		return []string{`"allow"`, `"block"`, `block_reason":""`, `block_reason":"` + reason + `"`, `"default"`, `"` + by + `"`, `rule":""`, `rule":"` + rule + `"`}
	}
	approved := []string{`"reason"`, `"a2a.approval.id":"1","reason"`}
	sent := func(amount string) []string {
		return []string{`"reason"`, `"a2a.request.body":"{\"message\":{\"messageId\":\"1\",\"parts\":[{\"data\":{\"amount\":` + amount + `}}]}}","reason"`}
	}
	for _, c := range []struct {
		user, more string
		edits      []string
		want       string
	}{
		{"ann", screens, nil, ""},
		{"gil", "", nil, `newly waiting for approval under "gate"`},
		{"gil", "", approved, ""},
		{"gil", "", refused("approval_pending", "default", ""), ""},
		{"gil", "", refused("approval_denied", "default", ""), ""},
		{"gil", "", refused("too_many_requests", "default", ""), ""},
		{"gil", "", refused("policy_violation", "rule", "old"), `newly waiting for approval under "gate"`},
		{"ann", "", approved, "no longer waiting for approval"},
		{"ann", "", refused("approval_denied", "default", ""), "no longer waiting for approval"},
		{"eve", "", refused("approval_pending", "default", ""), `newly denied by "out"`},
		{"may", "", nil, `unknown: "big" reads a fact that records lack`},
		{"may", "", sent("7"), ""},
		{"may", "", sent("900"), `newly waiting for approval under "big"`},
		{"may", "", sent(`\"[payment_card]\"`), `unknown: "big" reads a fact that records lack`},
		{"ann", screens, refused("content_blocked", "content", "cards"), ""},
		{"eve", "", refused("content_blocked", "content", "cards"), ""},
		{"ann", "", refused("content_blocked", "content", "cards"), "newly allowed by default"},
		{"ann", screens, refused("content_blocked", "content", "gone"), "unknown: the content rule that blocked them is gone, and another may block them"},
	} {
		d := diffFor(t, policy.Folder{Name: "f", Files: map[string][]byte{"a.yaml": []byte(access + c.more)}})
		line := strings.NewReplacer(c.edits...).Replace(auditLine(c.user, "echo", "10.0.0.1", time.Unix(0, 0)))
		if err := d.Read(t.Context(), strings.NewReader(line)); err != nil {
			t.Fatal(err)
		}
		got, report := "", d.Report()
		for _, group := range report.Groups {
			got += group.words()
		}
		if got != c.want || report.Total != 1 || strings.Contains(report.String(), `would mask or deny: ["cards"]`) != (c.more != "") {
			t.Errorf("%s with %v: want %q, got\n%s", c.user, c.edits, c.want, report)
		}
	}
}
