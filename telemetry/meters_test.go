package telemetry

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func noState() State { return State{} }

func (b *bench) wantScraped(lines ...string) {
	b.t.Helper()
	answer := httptest.NewRecorder()
	b.MetricsHandler().ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for _, line := range lines {
		if !strings.Contains(answer.Body.String(), "\n"+line+"\n") {
			b.t.Errorf("%s is missing from:\n%.8000s", line, answer.Body)
		}
	}
}

func TestLatenciesDivideARequestsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, Options{State: noState, Prometheus: true})
		defer b.lines()
		b.NameAgents([]string{"echo"})
		for operation, stream := range map[string]*Stream{"unary": nil, "stream": {}} {
			b.record(func(rec *Record) {
				rec.Agent, rec.Operation, rec.Stream = "echo", operation, stream
				rec.BeginPolicy()
				time.Sleep(time.Second)
				rec.EndPolicy(true, nil)
				rec.BeginUpstream(http.MethodPost, nil)
				time.Sleep(10 * time.Second)
				rec.UpstreamAnswered(http.StatusOK)
				time.Sleep(100 * time.Second)
				rec.EndUpstream()
				time.Sleep(1000 * time.Second)
			})
		}
		b.wantScraped(
			`sentinel_policy_duration_seconds_sum 2`,
			`sentinel_upstream_duration_seconds_sum{agent="echo",operation="unary"} 110`,
			`sentinel_upstream_duration_seconds_sum{agent="echo",operation="stream"} 10`,
			`sentinel_gateway_duration_seconds_sum{agent="echo"} 2002`,
		)
	})
}

func TestSeriesAreCappedAndNoDecisionIsLost(t *testing.T) {
	b := newBench(t, Options{State: noState, Prometheus: true})
	defer b.lines()
	deny := func(rule int) {
		b.meters.count(&Record{Rule: strconv.Itoa(rule), Blocked: true, BlockReason: "policy_violation"}, time.Now())
	}
	for rule := range maxSeries + 50 {
		deny(rule)
	}
	deny(0)
	b.wantScraped(
		`sentinel_decisions_total{agent="",operation="",outcome="deny",reason="policy_violation",rule="0"} 2`,
		`sentinel_decisions_total{agent="(overflow)",operation="(overflow)",outcome="deny",reason="policy_violation",rule="(overflow)"} 50`,
	)
}

func TestMetricsLeaveAtTheCloseByEitherProtocol(t *testing.T) {
	for _, protocol := range []string{protocolHTTP, protocolGRPC} {
		c := newCollector(t, protocol)
		b := newBench(t, Options{OTLPEndpoint: c.url, OTLPProtocol: protocol, State: noState})
		b.record(forwarded(http.StatusOK))
		b.lines()
		if !slices.Contains(c.metrics, "sentinel.decisions") || !slices.Contains(c.metrics, "sentinel.upstream.duration") {
			t.Errorf("%s: metrics %v: %s", protocol, c.metrics, &b.notes)
		}
		for _, res := range c.resources {
			if id := res["service.instance.id"]; id == nil || id != c.resources[0]["service.instance.id"] {
				t.Errorf("%s: resources %v", protocol, c.resources)
			}
		}
	}
}

func TestMetricsCanBeKeptFromTheCollector(t *testing.T) {
	setEnv(t, "METRICS_EXPORTER=none", "")
	c := newCollector(t, protocolHTTP)
	b := newBench(t, Options{OTLPEndpoint: c.url, State: noState, Prometheus: true})
	b.Count(ReloadFailed)
	b.wantScraped(`sentinel_reloads_total{outcome="failed"} 1`)
	if b.lines(); len(c.paths) > 0 {
		t.Errorf("exports to %v", c.paths)
	}
}

func BenchmarkRecord(b *testing.B) {
	for _, withMetrics := range []bool{false, true} {
		b.Run("metrics="+strconv.FormatBool(withMetrics), func(b *testing.B) {
			r, err := NewRecorder(b.Context(), Options{Stdout: io.Discard, SamplingRate: 1, State: noState, Prometheus: withMetrics})
			if err != nil {
				b.Fatal(err)
			}
			r.NameAgents([]string{"echo"})
			req, fill := httptest.NewRequest(http.MethodPost, "/agents/echo/", nil), forwarded(http.StatusOK)
			permissions := []string{"agents.read", "agents.invoke"}
			for b.Loop() {
				rec := r.Begin(req)
				rec.Subject, rec.Permissions = "alice", permissions
				fill(rec)
				r.End(rec)
			}
			if err := r.Close(b.Context()); err != nil {
				b.Fatal(err)
			}
		})
	}
}
