package telemetry

import (
	"context"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	otellog "go.opentelemetry.io/otel/log"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/trace"
)

const (
	scopeName = "github.com/sentinel/sentinel/telemetry"
	// flushTimeout keeps an absent collector from holding up a shutdown.
	flushTimeout = 5 * time.Second
)

// export sends records over OTLP. Spans are built when a record ends, so a gateway
// without a collector pays nothing for them.
type export struct {
	// resource describes this process, the same for every signal.
	resource func() (*resource.Resource, error)

	spans, logs *queue // each is nil when it is not exported
	tracer      trace.Tracer
	logger      otellog.Logger
}

func newExport(ctx context.Context, opts Options) (*export, error) {
	e := &export{resource: sync.OnceValues(func() (*resource.Resource, error) { return newResource(ctx, opts.Version) })}
	for _, start := range []func(context.Context, Options) error{e.startSpans, e.startLogs} {
		if err := start(ctx, opts); err != nil {
			e.close(ctx)
			return nil, err
		}
	}
	return e, nil
}

func (e *export) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	var wg sync.WaitGroup
	for _, q := range []*queue{e.spans, e.logs} {
		wg.Go(func() { q.close(ctx) })
	}
	wg.Wait()
}

func (e *export) emit(rec *Record, end time.Time, fields []field) {
	asSpans, asLog := e.spans.admit(), e.logs.admit()
	if !asSpans && !asLog {
		return
	}
	attrs := make([]attribute.KeyValue, len(fields))
	for i := range fields {
		attrs[i] = fields[i].attribute()
	}
	if asSpans {
		e.emitSpans(rec, end, attrs)
	}
	if asLog {
		e.emitLog(rec, end, attrs)
	}
}

// attribute copies the text, so that a record in the export queue does not keep
// alive a request body that the text is a part of.
func (f *field) attribute() attribute.KeyValue {
	key := f.key
	if f.group != groupAttributes {
		key = f.group + "." + key
	}
	switch f.kind {
	case numberField:
		return attribute.Int64(key, f.number)
	case flagField:
		return attribute.Bool(key, true)
	case listField:
		return attribute.StringSlice(key, f.list)
	default:
		return attribute.String(key, strings.Clone(f.text))
	}
}

func (e *export) emitLog(rec *Record, end time.Time, attrs []attribute.KeyValue) {
	var record otellog.Record
	record.SetTimestamp(end)
	record.SetSeverity(otellog.SeverityInfo)
	record.SetSeverityText("info")
	record.SetBody(attribute.StringValue("audit"))
	record.AddAttributes(attrs...)
	e.logger.Emit(trace.ContextWithSpanContext(context.Background(), rec.spanContext(rec.SpanID)), record)
}
