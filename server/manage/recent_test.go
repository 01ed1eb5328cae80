package manage

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/telemetry"
)

func TestAllowedRecordsDoNotPushOutBlockedOnes(t *testing.T) {
	var recent Recent
	start := time.Now()
	for i := range 4 * recentKept {
		recent.Observe(&telemetry.Record{Start: start.Add(time.Duration(i)), Blocked: i < 2*recentKept, Subject: strconv.Itoa(i)})
	}
	blocked := recent.Blocked(DecisionQuery{Limit: 9999})
	if len(blocked.Requests) != recentKept || blocked.Total != 2*recentKept || blocked.Requests[0].Untrusted.Subject != "999" {
		t.Errorf("kept %d of %d, the newest being %v", len(blocked.Requests), blocked.Total, blocked.Requests[0])
	}
	all := recent.Search(DecisionSearch{DecisionQuery: DecisionQuery{Since: start.Add(4*recentKept - 2)}})
	if len(all.Requests) != 2 || all.Requests[0].Untrusted.Subject != "1999" {
		t.Errorf("got %v", all)
	}
}

func TestAnAllowRuleIsNotBlamedForWhatEndsACallLater(t *testing.T) {
	var recent Recent
	for _, rec := range []*telemetry.Record{{Blocked: true, BlockReason: "policy_violation"}, {Failure: "policy_violation"}} {
		rec.Rule = "staff"
		rec.EndPolicy(true, nil)
		recent.Observe(rec)
	}
	if top := recent.TopCauses(5); len(top) != 1 || top[0] != (CountedCause{Cause{Reason: "policy_violation"}, 2}) {
		t.Errorf("the causes are %v", top)
	}
	for _, decision := range recent.Search(DecisionSearch{}).Requests {
		if decision.Because() != "policy violation" {
			t.Errorf("%s because of %q", decision.Outcome, decision.Because())
		}
	}
}

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("KST", 9*3600))
	for text, want := range map[string]string{
		"90m": "03-10 01:30", " 2d ": "03-08 03:00", "2026-03-01": "02-28 15:00", "2026-03-01 14:00": "03-01 05:00",
		"2026-03-01T14:00:00Z": "03-01 14:00", "2026-03-01 14:00:00 KST": "03-01 05:00", "2026-03-01 14:00:00 UTC": "03-01 14:00",
		"2026-03-01 14:00:00 PST": "", "-1h": "", "2": "", "yesterday": "",
	} {
		at, err := ParseTime(text, now)
		if got := at.UTC().Format("01-02 15:04"); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q is %s (%v), want %q", text, got, err, want)
		}
	}
}

func TestADecisionShowsItsFindingsAndApproval(t *testing.T) {
	var recent Recent
	recent.Observe(&telemetry.Record{})
	recent.Observe(&telemetry.Record{
		ApprovalID: "apr_1", Approvers: []string{"bob", "eve\x1b"},
		Findings: []telemetry.Finding{{Direction: "answer", Detector: "iban", Place: "status.text", Rule: "no-accounts", Action: "mask", Count: 2}},
	})
	want := `"approval_id":"apr_1","content":{"findings":[{"direction":"answer","detector":"iban","place":"status.text",` +
		`"rule":"no-accounts","action":"mask","count":2}]},"untrusted":{"approvers":"bob, eve` + "\ufffd" + `"}}],"total":2}`
	for _, words := range []string{"iban", "no-accounts", "apr_1"} {
		found := recent.Search(DecisionSearch{Words: words})
		if shown, _ := json.Marshal(found); len(found.Requests) != 1 || !strings.HasSuffix(string(shown), want) {
			t.Errorf("%s: %s", words, shown)
		}
	}
}

func TestAFullTallyCountsOnlyTheKeysThatItHas(t *testing.T) {
	var counts map[int]uint64
	for key := range maxTallied + 1 {
		count(&counts, key)
	}
	if count(&counts, 0); len(counts) != maxTallied || counts[0] != 2 {
		t.Errorf("%d keys, and the first was counted %d times", len(counts), counts[0])
	}
}

func TestCut(t *testing.T) {
	for text, want := range map[string]string{
		"plain é": "plain é", "a\r\nb": "a  b", "\x1b[2J": "\ufffd[2J", "a\u202eb\U000e0041": "a\ufffdb\ufffd", "\xff": "\ufffd",
		"123456789é": "123456789…",
	} {
		if got := cut(text, 10); got != want {
			t.Errorf("cut(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestCutterBoundsAWholeDocument(t *testing.T) {
	for _, item := range []string{`"` + strings.Repeat("x", 5000) + `"`, `{"a":[]}`, "0"} {
		var document any
		if err := json.Unmarshal([]byte(`{"skills":[`+strings.Repeat(item+",", 2000)+"1]}"), &document); err != nil {
			t.Fatal(err)
		}
		c := cutter{room: 1000}
		if shown, _ := json.Marshal(c.value(document)); len(shown) > 1000+longText+100 || !c.altered {
			t.Errorf("%.10s: %d bytes, altered %v", item, len(shown), c.altered)
		}
	}
}

func BenchmarkObserve(b *testing.B) {
	var recent Recent
	record := &telemetry.Record{Start: time.Now(), Path: "/agents/echo/", Agent: "echo", Operation: "message/send", Subject: "alice"}
	for b.Loop() {
		recent.Observe(record)
	}
}
