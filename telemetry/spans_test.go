package telemetry

import (
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"testing"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
)

// forwarded is a call that the policy allows, and whose agent answers with status.
func forwarded(status int) func(*Record) {
	target := &url.URL{Scheme: "https", User: url.User("hush"), Host: "agent.example", Path: "/rpc", RawQuery: "token=hush"}
	return func(rec *Record) {
		rec.Agent, rec.Operation, rec.Rule, rec.Policy.DecidedBy, rec.Status = "echo", "message/send", "staff", "rule", status
		rec.BeginPolicy()
		rec.EndPolicy(true, nil)
		rec.BeginUpstream(http.MethodPost, target)
		rec.UpstreamAnswered(status)
		rec.EndUpstream()
	}
}

func spansOf(t *testing.T, fill func(*Record)) (*Record, []*tracepb.Span) {
	t.Helper()
	c := newCollector(t, protocolHTTP)
	b := newBench(t, Options{OTLPEndpoint: c.url})
	rec := b.record(fill)
	b.lines()
	return rec, c.spans
}

func TestChildSpansLieWithinTheirParent(t *testing.T) {
	rec, spans := spansOf(t, forwarded(http.StatusOK))
	if len(spans) != 3 {
		t.Fatalf("spans %v", spans)
	}
	policy, upstream, own := spans[0], spans[1], spans[2]
	if times := []uint64{
		own.StartTimeUnixNano, policy.StartTimeUnixNano, policy.EndTimeUnixNano, upstream.StartTimeUnixNano, upstream.EndTimeUnixNano, own.EndTimeUnixNano,
	}; !slices.IsSorted(times) {
		t.Errorf("times %v", times)
	}
	if policy.Kind != tracepb.Span_SPAN_KIND_INTERNAL || upstream.Kind != tracepb.Span_SPAN_KIND_CLIENT ||
		plainAttributes(policy.Attributes)["a2a.policy.rule"] != "staff" {
		t.Errorf("policy %v\nupstream %v", policy, upstream)
	}
	want := map[string]any{
		"http.request.method": "POST", "url.full": "https://agent.example/rpc", "server.address": "agent.example",
		"server.port": 443.0, "http.response.status_code": 200.0,
	}
	if got := plainAttributes(upstream.Attributes); !reflect.DeepEqual(got, want) {
		t.Errorf("upstream %v", got)
	}
	if parent := rec.Traceparent()[36:52]; parent != hex.EncodeToString(upstream.SpanId) || parent == rec.SpanID.String() {
		t.Errorf("the agent was given %s as its parent", parent)
	}
}

func TestErrorsAreOnTheSpansThatHadThem(t *testing.T) {
	for name, tc := range map[string]struct {
		fill func(*Record)
		want []string // of the children, then of the record
	}{
		"the agent refuses": {forwarded(http.StatusNotFound), []string{"", "404", ""}},
		"the caller leaves after the answer": {func(rec *Record) {
			forwarded(http.StatusOK)(rec)
			rec.Failure = "caller_left"
		}, []string{"", "", "caller_left"}},
		"the agent is silent": {func(rec *Record) {
			rec.BeginUpstream(http.MethodGet, &url.URL{})
			rec.Failure = "upstream_timeout"
		}, []string{"upstream_timeout", "upstream_timeout"}},
		"the policy fails": {func(rec *Record) {
			rec.BeginPolicy()
			rec.EndPolicy(false, errors.New("too slow"))
			rec.Blocked, rec.Status = true, http.StatusForbidden
		}, []string{"policy_error", ""}},
	} {
		_, spans := spansOf(t, tc.fill)
		var got []string
		for _, span := range spans {
			got = append(got, span.Status.GetMessage())
		}
		if !slices.Equal(got, tc.want) {
			t.Errorf("%s: errors %q, want %q", name, got, tc.want)
		}
	}
}

func TestAnEventIsAnInternalSpan(t *testing.T) {
	c := newCollector(t, protocolHTTP)
	b := newBench(t, Options{OTLPEndpoint: c.url})
	b.End(b.BeginEvent("push/deliver"))
	b.lines()
	if len(c.spans) != 1 || c.spans[0].Name != "push/deliver" || c.spans[0].Kind != tracepb.Span_SPAN_KIND_INTERNAL ||
		plainAttributes(c.spans[0].Attributes)["http.request.method"] != nil {
		t.Errorf("spans %v", c.spans)
	}
}
