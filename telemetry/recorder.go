// Package telemetry turns the one Record of a request into an audit line, spans,
// an OpenTelemetry log record and metrics.
//
// The line, the span and the log record are written from one list of attributes, so
// they cannot disagree. Callers' text is bounded and valid UTF-8 in each, and is never
// a metric's label. Each of them arrives whole, or its loss is counted and logged. No
// call waits for a collector, and nothing is dialled unless an endpoint was given.
package telemetry

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const maxCauseBytes = 2048

// Options configures a Recorder.
type Options struct {
	AuditOutput string    // "stdout" (also when empty) or a file's path
	Stdout      io.Writer // nil is os.Stdout

	// The shares, from 0 to 1, of ordinary and of blocked or failed requests
	// that get an audit line.
	SamplingRate, ErrorSamplingRate float64

	// Where these are empty, the standard OTEL_* variables speak.
	OTLPEndpoint, OTLPProtocol string
	OTLPHeaders                map[string]string

	// State is read whenever metrics are. Without it there are no metrics.
	State func() State
	// Prometheus asks for a MetricsHandler.
	Prometheus bool

	Version string
	Log     *slog.Logger  // the operational log; nil discards it
	Observe func(*Record) // optional: sees each finished record, sampled or not
}

// Recorder begins and ends records. It is safe for concurrent use.
type Recorder struct {
	audit     *auditLog
	export    *export
	meters    *meters // nil when nobody reads metrics
	log       *slog.Logger
	observe   func(*Record)
	sampling  atomic.Pointer[sampling]
	openAudit func() (io.WriteCloser, error) // nil unless the output is a file

	replayWarnings throttle
}

type sampling struct{ ordinary, notable float64 }

// NewRecorder opens the audit output and prepares the exporters. It does not
// wait for a collector.
func NewRecorder(ctx context.Context, opts Options) (*Recorder, error) {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	open := func() (io.WriteCloser, error) { return openAuditOutput(opts.AuditOutput, opts.Stdout) }
	out, err := open()
	if err != nil {
		return nil, err
	}
	r := &Recorder{audit: newAuditLog(out, opts.Log), log: opts.Log, observe: opts.Observe}
	if isFile(opts.AuditOutput) {
		r.openAudit = open
	}
	if r.export, err = newExport(ctx, opts); err != nil {
		return nil, errors.Join(err, r.audit.close(ctx))
	}
	if r.meters, err = newMeters(ctx, opts, r.export.resource, r.dropped); err != nil {
		return nil, errors.Join(err, r.Close(ctx))
	}
	r.SetSampling(opts.SamplingRate, opts.ErrorSamplingRate)
	return r, nil
}

// SetSampling changes the shares of allowed and of blocked or failed requests that
// get an audit line. Spans and OpenTelemetry logs are never sampled.
func (r *Recorder) SetSampling(allowed, blocked float64) {
	r.sampling.Store(&sampling{ordinary: allowed, notable: blocked})
}

// Begin starts the record of a request, in the trace that its traceparent names.
func (r *Recorder) Begin(req *http.Request) *Record {
	rec := &Record{
		Start:      time.Now(),
		HTTPMethod: req.Method,
		Path:       req.URL.Path,
		tls:        req.TLS != nil,
		httpMajor:  req.ProtoMajor,
		httpMinor:  req.ProtoMinor,
		timed:      r.meters != nil || r.export.spans != nil,
	}
	rec.joinTrace(req.Header)
	if r.export.spans != nil {
		rec.upstream.spanID = newSpanID()
	}
	return rec
}

// BeginEvent starts the record of something that the gateway does outside any request.
func (r *Recorder) BeginEvent(operation string) *Record {
	rec := &Record{Start: time.Now(), Operation: operation}
	rec.joinTrace(nil)
	return rec
}

// End writes rec out. Call it once, when the response is complete.
func (r *Recorder) End(rec *Record) {
	end := time.Now()
	var room [32]field
	fields := rec.appendFields(room[:0])
	if r.sampled(rec) {
		var line [2048]byte
		r.audit.write(appendLine(line[:0], rec, end, fields))
	}
	r.export.emit(rec, end, fields)
	r.meters.count(rec, end)
	r.tellOperator(rec, end)
	if r.observe != nil {
		r.observe(rec)
	}
}

func (r *Recorder) sampled(rec *Record) bool {
	rates := r.sampling.Load()
	rate := rates.ordinary
	if rec.Blocked || rec.failed() || rec.ReplayWarning != "" {
		rate = rates.notable
	}
	return rec.Change || rand.Float64() < rate //nolint:gosec // sampling needs no secret
}

// tellOperator logs what belongs in the operational log, under the record's trace id.
func (r *Recorder) tellOperator(rec *Record, now time.Time) {
	if rec.Cause != nil {
		level, msg := slog.LevelInfo, "request refused"
		if rec.failed() || !rec.Blocked {
			level, msg = slog.LevelWarn, "request failed"
		}
		r.log.Log(context.Background(), level, msg, "trace_id", rec.TraceID.String(),
			"agent", clip(rec.Agent, maxTextBytes), "status", rec.Status, "cause", clip(rec.Cause.Error(), maxCauseBytes))
	}
	if rec.ReplayWarning != "" && r.replayWarnings.allow(now, time.Second) {
		r.log.Warn("possible replay let through by nonce_policy: warn", "trace_id", rec.TraceID.String(),
			"warning", clip(rec.ReplayWarning, maxTextBytes))
	}
}

// ReopenAudit has the audit file opened again by its name, for when it was rotated. The outcome is logged.
func (r *Recorder) ReopenAudit() {
	if r.openAudit != nil {
		r.audit.reopen(r.openAudit)
	}
}

// dropped counts, for each output, the records that it has lost since the start.
func (r *Recorder) dropped() map[string]int64 {
	return map[string]int64{
		"audit": r.audit.lost.Load(), string(traces): r.export.spans.droppedSoFar(), string(logs): r.export.logs.droppedSoFar(),
	}
}

// Close flushes the audit log and the exporters, for as long as ctx allows. The metrics
// go last, with a moment of their own, so that they count what the others lost.
// A collector that does not answer is logged, and is no error.
func (r *Recorder) Close(ctx context.Context) error {
	var exporting sync.WaitGroup
	exporting.Go(func() { r.export.close(ctx) })
	err := r.audit.close(ctx)
	exporting.Wait()
	r.meters.close(ctx)
	return err
}
