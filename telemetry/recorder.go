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
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Options configures a Recorder.
type Options struct {
	AuditOutput string    // "stdout" (also when empty) or a file's path
	Stdout      io.Writer // nil is os.Stdout
	// AuditKeyFile holds the PEM private key that signs the lines. Without it they are not chained.
	AuditKeyFile string
	// AuditRunsDir keeps the last signature for the next start, when the output is no plain file. It may be "".
	AuditRunsDir string

	// The shares, from 0 to 1, of ordinary and of blocked or failed requests
	// that get an audit line.
	SamplingRate, ErrorSamplingRate float64

	// Where these are empty, the standard OTEL_* variables apply.
	OTLPEndpoint, OTLPProtocol string
	OTLPHeaders                map[string]string

	// State is read whenever metrics are. Without it there are no metrics.
	State func() State
	// Prometheus asks for a MetricsHandler.
	Prometheus bool

	Version string
	Log     *slog.Logger  // the operational log; nil discards it
	Observe func(*Record) // optional: sees each finished record, sampled or not
	// Sinks are like Observe, and come before it. Each runs on the request's goroutine, so it must not wait.
	Sinks []func(*Record)
}

// Recorder begins and ends records. It is safe for concurrent use.
type Recorder struct {
	audit     *auditLog
	export    *export
	meters    *meters // nil when nobody reads metrics
	log       *slog.Logger
	sinks     []sinkFunc
	entries   sync.Pool // of *entry, so that a record's fields cost no allocation
	sampling  atomic.Pointer[sampling]
	openAudit func() (io.WriteCloser, error) // nil unless the output is a file

	replica        string
	lostToHistory  atomic.Int64
	replayWarnings throttle
}

// NewRecorder opens the audit output and prepares the exporters. It does not
// wait for a collector.
func NewRecorder(ctx context.Context, opts Options) (*Recorder, error) {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	r := &Recorder{log: opts.Log, replica: newReplicaName()}
	r.entries.New = func() any { return new(entry) }
	err := r.startAudit(opts)
	if err != nil {
		return nil, err
	}
	if r.export, err = newExport(ctx, opts); err != nil {
		return nil, errors.Join(err, r.audit.close(ctx))
	}
	if r.meters, err = newMeters(ctx, opts, r.export.resource, r.dropped); err != nil {
		return nil, errors.Join(err, r.Close(ctx))
	}
	r.sinks = r.allSinks(opts)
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
	rec.RequestID, rec.Replica = NewRequestID(rec.Start), r.replica
	rec.joinTrace(req.Header)
	if r.export.spans != nil {
		rec.upstream.spanID = newSpanID()
	}
	return rec
}

// BeginEvent starts the record of something that the gateway does outside any request.
func (r *Recorder) BeginEvent(operation string) *Record {
	rec := &Record{Start: time.Now(), Operation: operation}
	rec.RequestID, rec.Replica = NewRequestID(rec.Start), r.replica
	rec.joinTrace(nil)
	return rec
}

// End hands rec to every sink. Call it once, when the response is complete.
func (r *Recorder) End(rec *Record) {
	e := r.entries.Get().(*entry)
	e.Record, e.end, e.fields = rec, time.Now(), rec.appendFields(e.fields)
	for _, write := range r.sinks {
		write(e)
	}
	clear(e.fields)
	e.Record, e.fields = nil, e.fields[:0]
	r.entries.Put(e)
}

// Replica names this gateway among those that share a database.
func (r *Recorder) Replica() string { return r.replica }

// ReopenAudit has the audit file opened again by its name, for when it was rotated. The outcome is logged.
func (r *Recorder) ReopenAudit() {
	if r.openAudit != nil {
		r.audit.reopen(r.openAudit)
	}
}

// CountHistoryLoss notes records that the history of decisions could not store.
func (r *Recorder) CountHistoryLoss(records int) { r.lostToHistory.Add(int64(records)) }

// dropped counts, for each output, the records that it has lost since the start.
func (r *Recorder) dropped() map[string]int64 {
	return map[string]int64{
		"audit": r.audit.lost.Load(), string(traces): r.export.spans.droppedSoFar(), string(logs): r.export.logs.droppedSoFar(),
		"history": r.lostToHistory.Load(),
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
