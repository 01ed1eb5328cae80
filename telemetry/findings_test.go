package telemetry

import (
	"reflect"
	"strconv"
	"testing"
	"time"
)

func screened(rec *Record) {
	rec.Findings = []Finding{
		{Direction: "answer", Detector: "payment_card", Place: "artifact.text", Rule: "no cards", Action: "mask", Count: 2},
		{Direction: "request", Detector: "secret", Place: "message.data", Rule: "trial", Action: "deny", Shadow: true, Count: 1},
		{Direction: "request", Detector: "email", Place: "message.text", Count: 3},
	}
}

func TestFindingsAndApprovalsAreNeverSampledAway(t *testing.T) {
	b := newBench(t, Options{})
	b.SetSampling(0, 0)
	b.record(allowed)
	b.record(screened)
	step := b.BeginEvent("approvals/approve")
	step.ApprovalID, step.Approvers = "apr_1", []string{"bob"}
	b.End(step)

	var got [][]any
	for _, line := range b.lines() {
		attrs := attributesOf(line)
		got = append(got, []any{attrs["a2a.content.findings"], attrs["a2a.approval.id"], attrs["a2a.approval.approvers"]})
	}
	want := [][]any{
		{[]any{
			"direction=answer detector=payment_card place=artifact.text count=2 action=mask mode=enforce rule=no cards",
			"direction=request detector=secret place=message.data count=1 action=deny mode=shadow rule=trial",
			"direction=request detector=email place=message.text count=3",
		}, nil, nil},
		{nil, "apr_1", []any{"bob"}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestFindingsAreCountedWithinABound(t *testing.T) {
	b := newBench(t, Options{State: noState, Prometheus: true})
	defer b.lines()
	b.record(screened)
	for rule := range maxFindingSeries + 7 {
		b.meters.count(&Record{Findings: []Finding{{Direction: "answer", Rule: strconv.Itoa(rule), Action: "flag", Count: 1}}}, time.Now())
	}
	notification := b.BeginEvent("push/deliver")
	screened(notification)
	b.End(notification)
	b.wantScraped(
		`sentinel_content_findings_total{action="mask",detector="payment_card",direction="answer",mode="enforce",place="artifact.text",rule="no cards"} 4`,
		`sentinel_content_findings_total{action="deny",detector="secret",direction="request",mode="shadow",place="message.data",rule="trial"} 2`,
		`sentinel_content_findings_total{action="flag",detector="(overflow)",direction="answer",mode="enforce",place="(overflow)",rule="(overflow)"} 10`,
	)
}
