package telemetry

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"
)

const (
	callerTrace = "0af7651916cd43dd8448eb211c80319c"
	callerSpan  = "b7ad6b7169203331"
)

// TestMain keeps the tests away from a collector that the developer's shell names.
func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "OTEL_") {
			_ = os.Unsetenv(name)
		}
	}
	m.Run()
}

type sink struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (s *sink) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.buf.Write(p)
}

func (s *sink) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.buf.String()
}

// bench is a Recorder with its outputs.
type bench struct {
	*Recorder
	t          *testing.T
	out, notes sink
}

func newBench(t *testing.T, opts Options) *bench {
	t.Helper()
	b := &bench{t: t}
	opts.SamplingRate, opts.ErrorSamplingRate = 1, 1
	opts.Stdout, opts.Log = &b.out, NewLogger(&b.notes, slog.LevelInfo)
	var err error
	if b.Recorder, err = NewRecorder(t.Context(), opts); err != nil {
		t.Fatal(err)
	}
	return b
}

func (b *bench) record(fill func(*Record), traceparents ...string) *Record {
	req := httptest.NewRequest(http.MethodPost, "/agents/echo/?token=hush", nil)
	req.Header["Traceparent"] = traceparents
	req.Header.Set("Authorization", "Bearer hush")
	rec := b.Begin(req)
	fill(rec)
	b.End(rec)
	return rec
}

// lines closes the recorder and returns its audit lines.
func (b *bench) lines() []map[string]any {
	b.t.Helper()
	if err := b.Close(b.t.Context()); err != nil {
		b.t.Fatal(err)
	}
	return parseLines(b.t, b.out.String())
}

func parseLines(t *testing.T, output string) (lines []map[string]any) {
	t.Helper()
	for line := range strings.Lines(output) {
		var parsed map[string]any
		if err := json.Unmarshal([]byte(line), &parsed); err != nil || !utf8.ValidString(line) {
			t.Fatalf("not a JSON line (%v): %q", err, line)
		}
		lines = append(lines, parsed)
	}
	return lines
}

func attributesOf(line map[string]any) map[string]any { return line["attributes"].(map[string]any) }

func allowed(rec *Record) { rec.Status = http.StatusOK }

func everything(rec *Record) {
	rec.Start = time.Date(2026, 3, 1, 14, 0, 0, 123456000, time.FixedZone("", 7200))
	rec.Route, rec.Protocol, rec.Agent, rec.Operation = "/agents/{name}/", "json-rpc", "echo", "message/stream"
	rec.ClientAddress, rec.AuthScheme, rec.Subject, rec.Email = "192.0.2.7", "bearer", "alice", "alice@example.com"
	rec.Teams, rec.Roles, rec.Permissions = []string{"ops", "dev"}, []string{"viewer"}, []string{"agents.read"}
	rec.Blocked, rec.BlockReason, rec.Reason, rec.Rule = true, "policy_violation", "after hours", "office-hours"
	rec.Status, rec.ReplayWarning, rec.Body = http.StatusForbidden, "seen", `{"a":1}`
	rec.Stream = &Stream{Events: 3, Duration: 1500 * time.Millisecond}
	rec.RateLimit = &RateLimitState{Scope: "user", Remaining: 4, Reset: 2100 * time.Millisecond}
}

func TestAuditLineShape(t *testing.T) {
	b := newBench(t, Options{})
	rec := b.record(everything)
	got := b.lines()[0]
	if at, err := time.Parse(time.RFC3339, got["timestamp"].(string)); err != nil || at.Location() != time.UTC {
		t.Errorf("timestamp %v: %v", got["timestamp"], err)
	}
	delete(got, "timestamp")
	var want map[string]any
	if err := json.Unmarshal([]byte(`{
		"level": "info", "msg": "audit", "trace_id": "`+rec.TraceID.String()+`", "span_id": "`+rec.SpanID.String()+`",
		"attributes": {
			"a2a.method": "POST", "a2a.protocol": "json-rpc", "a2a.target_agent": "echo", "a2a.auth.scheme": "bearer",
			"a2a.auth.subject": "alice", "a2a.status": "block", "a2a.block_reason": "policy_violation",
			"a2a.start_time": "2026-03-01T12:00:00.123456Z", "a2a.operation": "message/stream",
			"a2a.policy.rule": "office-hours", "a2a.policy.revision": "", "client.address": "192.0.2.7", "a2a.auth.teams": ["ops", "dev"],
			"a2a.auth.roles": ["viewer"], "a2a.auth.permissions": ["agents.read"], "http.response.status_code": 403,
			"url.path": "/agents/echo/", "resource_type": "a2a_agent", "resource_id": "echo", "decision": "DENY",
			"user_email": "alice@example.com", "reason": "after hours", "request.id": "`+rec.RequestID+`", "replica": "`+b.Replica()+`",
			"a2a.replay.warning": "seen",
			"a2a.request.body": "{\"a\":1}"},
		"stream": {"events": 3, "duration_ms": 1500},
		"rate_limit_state": {"user_remaining": 4, "user_reset_secs": 3}}`), &want); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestBareRecordKeepsItsKeys(t *testing.T) {
	b := newBench(t, Options{})
	b.record(allowed)
	line := b.lines()[0]
	attrs := attributesOf(line)
	for key, want := range map[string]any{
		"a2a.protocol": "", "a2a.target_agent": "", "a2a.auth.scheme": "none", "a2a.auth.subject": "", "a2a.status": "allow",
		"a2a.block_reason": "", "decision": "ALLOW", "a2a.auth.teams": []any{}, "error.type": nil, "a2a.request.body": nil,
	} {
		if !reflect.DeepEqual(attrs[key], want) {
			t.Errorf("%s = %#v, want %#v", key, attrs[key], want)
		}
	}
	if line["stream"] != nil || line["rate_limit_state"] != nil {
		t.Errorf("objects with nothing to say: %v", line)
	}
}

func TestCallersTextStaysBoundedText(t *testing.T) {
	const forged = "x\"}}\n{\"msg\":\"audit\"}\r\x1b[2J\\"
	roles := []string{"fine", "bad\xff"}
	b := newBench(t, Options{})
	b.record(func(rec *Record) {
		rec.Subject, rec.Agent, rec.Body = forged, strings.Repeat("€", 1<<16), "cut \xe2\x82"
		rec.Teams, rec.Roles = make([]string, 10_000), roles
		rec.Permissions = slices.Repeat([]string{strings.Repeat("p", 500)}, 100)
	})
	lines := b.lines()
	if len(lines) != 1 {
		t.Fatalf("%d lines", len(lines))
	}
	attrs := attributesOf(lines[0])
	for key, want := range map[string]any{
		"a2a.auth.subject": forged, "a2a.target_agent": strings.Repeat("€", 170) + "…",
		"a2a.request.body": "cut \ufffd\ufffd", "a2a.auth.roles": []any{"fine", "bad\ufffd"},
	} {
		if !reflect.DeepEqual(attrs[key], want) {
			t.Errorf("%s = %q, want %q", key, attrs[key], want)
		}
	}
	for key, kept := range map[string]int{"a2a.auth.teams": 256, "a2a.auth.permissions": 16} {
		if items := attrs[key].([]any); len(items) != kept+1 || items[kept] != "…" {
			t.Errorf("%s has %d items, want %d and the mark", key, len(items), kept)
		}
	}
	if roles[1] != "bad\xff" {
		t.Error("the caller's list was changed")
	}
}

func TestTraceparent(t *testing.T) {
	const valid = "00-" + callerTrace + "-" + callerSpan + "-00"
	b := newBench(t, Options{})
	defer b.lines()
	rec := b.record(allowed, valid)
	if want := "00-" + callerTrace + "-" + rec.SpanID.String() + "-00"; rec.Traceparent() != want || rec.SpanID.String() == callerSpan {
		t.Errorf("got %s, want %s with a span of its own", rec.Traceparent(), want)
	}
	seen := map[string]bool{callerTrace: true}
	for _, headers := range [][]string{
		nil, {"junk"}, {valid, valid}, {"ff" + valid[2:]},
		{"00-" + strings.Repeat("0", 32) + "-" + callerSpan + "-01"}, {"00-" + callerTrace + "-0000000000000000-01"},
	} {
		rec := b.record(allowed, headers...)
		if !rec.TraceID.IsValid() || !rec.SpanID.IsValid() || seen[rec.TraceID.String()] {
			t.Errorf("%q gave %s, want a new trace", headers, rec.Traceparent())
		}
		seen[rec.TraceID.String()] = true
	}
}

func TestSampling(t *testing.T) {
	for _, tc := range []struct {
		ordinary, notable float64
		want              []any
	}{
		{0, 1, []any{"blocked", "failed", "5xx", "replayed"}},
		{1, 0, []any{"allowed"}},
	} {
		observed := 0
		b := newBench(t, Options{Observe: func(*Record) { observed++ }})
		b.SetSampling(tc.ordinary, tc.notable)
		b.record(func(rec *Record) { rec.Reason = "allowed" })
		b.record(func(rec *Record) { rec.Reason, rec.Blocked = "blocked", true })
		b.record(func(rec *Record) { rec.Reason, rec.Failure = "failed", "timeout" })
		b.record(func(rec *Record) { rec.Reason, rec.Status = "5xx", 500 })
		b.record(func(rec *Record) { rec.Reason, rec.ReplayWarning = "replayed", "seen" })
		var got []any
		for _, line := range b.lines() {
			got = append(got, attributesOf(line)["reason"])
		}
		if !slices.Equal(got, tc.want) || observed != 5 {
			t.Errorf("rates %v and %v: lines %v, %d observed", tc.ordinary, tc.notable, got, observed)
		}
	}

	b := newBench(t, Options{})
	b.SetSampling(0.2, 1)
	for range 2000 {
		b.record(allowed)
	}
	if n := len(b.lines()); n < 250 || n > 550 { // eight standard deviations
		t.Errorf("a fifth of 2000 came to %d", n)
	}
}

func TestCauseReachesOnlyTheOperationalLog(t *testing.T) {
	b := newBench(t, Options{})
	rec := b.record(func(rec *Record) { rec.Failure, rec.Cause = "upstream_error", errors.New("connection reset") })
	b.record(func(rec *Record) { rec.ReplayWarning = "seen" })
	if line := b.lines()[0]; attributesOf(line)["error.type"] != "upstream_error" || strings.Contains(b.out.String(), "reset") {
		t.Errorf("audit line: %v", line)
	}
	notes := parseLines(t, b.notes.String())
	if len(notes) != 2 || notes[0]["cause"] != "connection reset" || notes[0]["trace_id"] != rec.TraceID.String() ||
		notes[0]["level"] != "warn" || notes[0]["timestamp"] == nil || notes[1]["warning"] != "seen" {
		t.Errorf("operational log: %v", notes)
	}
}

func TestALongCauseIsCut(t *testing.T) {
	b := newBench(t, Options{})
	b.record(func(rec *Record) { rec.Cause = errors.New(strings.Repeat("a", 3000)) })
	b.lines()
	if cause, _ := parseLines(t, b.notes.String())[0]["cause"].(string); len(cause) > 2048+len("…") || !strings.HasSuffix(cause, "a…") {
		t.Errorf("a cause of %d bytes: %.40s", len(cause), cause)
	}
}

func TestEverySinkGetsEachRecordInOrder(t *testing.T) {
	var got []string
	named := func(name string) func(*Record) { return func(rec *Record) { got = append(got, name+" "+rec.Reason) } }
	b := newBench(t, Options{Sinks: []func(*Record){named("first"), named("second")}, Observe: named("last")})
	b.SetSampling(0, 0)
	b.record(func(rec *Record) { rec.Reason = "unsampled" })
	if want := []string{"first unsampled", "second unsampled", "last unsampled"}; !slices.Equal(got, want) {
		t.Errorf("the sinks got %q, want %q", got, want)
	}
}
