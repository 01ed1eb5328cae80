package telemetry

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"
)

const maxCauseBytes = 2048

// entry is a finished record, with the attributes that all its outputs are written from.
type entry struct {
	*Record
	end    time.Time
	fields []field
}

// sinkFunc is one output of records. It must not keep the entry or its fields.
type sinkFunc func(*entry)

// allSinks lists where each record goes, in order.
func (r *Recorder) allSinks(opts Options) []sinkFunc {
	sinks := []sinkFunc{
		r.writeAudit,
		func(e *entry) { r.export.emit(e.Record, e.end, e.fields) },
		func(e *entry) { r.meters.count(e.Record, e.end) },
		r.tellOperator,
	}
	for _, observe := range slices.Concat(opts.Sinks, []func(*Record){opts.Observe}) {
		if observe != nil {
			sinks = append(sinks, func(e *entry) { observe(e.Record) })
		}
	}
	return sinks
}

type sampling struct{ ordinary, notable float64 }

func (r *Recorder) writeAudit(e *entry) {
	if r.sampled(e.Record) {
		var line [2048]byte
		r.audit.write(appendLine(line[:0], e.Record, e.end, e.fields))
	}
}

func (r *Recorder) sampled(rec *Record) bool {
	rates := r.sampling.Load()
	rate := rates.ordinary
	if rec.Blocked || rec.failed() || rec.ReplayWarning != "" {
		rate = rates.notable
	}
	always := rec.Change || len(rec.Findings) > 0 || rec.ApprovalID != ""
	return always || rand.Float64() < rate //nolint:gosec // sampling needs no secret
}

// tellOperator logs what belongs in the operational log, under the record's ids.
func (r *Recorder) tellOperator(e *entry) {
	if e.Cause != nil {
		level, msg := slog.LevelInfo, "request refused"
		if e.failed() || !e.Blocked {
			level, msg = slog.LevelWarn, "request failed"
		}
		r.log.Log(context.Background(), level, msg, "request_id", e.RequestID, "trace_id", e.TraceID.String(),
			"agent", clip(e.Agent, maxTextBytes), "status", e.Status, "cause", clip(e.Cause.Error(), maxCauseBytes))
	}
	if e.ReplayWarning != "" && r.replayWarnings.allow(e.end, time.Second) {
		r.log.Warn("possible replay let through by nonce_policy: warn", "request_id", e.RequestID, "trace_id", e.TraceID.String(),
			"warning", clip(e.ReplayWarning, maxTextBytes))
	}
}
