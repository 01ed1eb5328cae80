package telemetry

import (
	"context"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	otellog "go.opentelemetry.io/otel/log"
	sdklog "go.opentelemetry.io/otel/sdk/log"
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
	backlog     *backlog // nil if neither is
}

func newExport(ctx context.Context, opts Options) (*export, error) {
	e := &export{resource: sync.OnceValues(func() (*resource.Resource, error) { return newResource(ctx, opts.Version) })}
	for _, start := range []func(context.Context, Options) error{e.startSpans, e.startLogs} {
		if err := start(ctx, opts); err != nil {
			e.close(ctx)
			return nil, err
		}
	}
	if e.spans != nil || e.logs != nil {
		e.backlog = newBacklog(e.handOver)
	}
	return e, nil
}

func (e *export) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	e.backlog.close()
	var wg sync.WaitGroup
	for _, q := range []*queue{e.spans, e.logs} {
		wg.Go(func() { q.close(ctx) })
	}
	wg.Wait()
}

// emit takes from the record what is exported of it. The SDK gets that later, on the export's goroutine.
func (e *export) emit(rec *Record, end time.Time, fields []field) {
	asSpans, asLog := e.spans.admit(), e.logs.admit()
	if !asSpans && !asLog {
		return
	}
	out := &exported{ids: rec.spanContext(rec.SpanID), end: end}
	attrs := appendAttributes(make([]attribute.KeyValue, 0, len(fields)+spanOnlyAttributes), fields)
	if asLog {
		out.log = attrs[:len(attrs):len(attrs)]
	}
	if asSpans {
		out.spans = rec.spans(end, attrs)
	}
	e.backlog.add(out)
}

// exported is a record's spans and its log record. It refers to nothing of the request.
type exported struct {
	ids   trace.SpanContext
	end   time.Time
	spans []span
	log   []attribute.KeyValue // nil if there is no log record
}

// handOver gives a batch to the SDK.
func (e *export) handOver(batch []*exported) {
	for _, out := range batch {
		for i := range out.spans {
			e.emitSpan(out.ids, &out.spans[i])
		}
	}
	for _, out := range batch {
		if out.log != nil {
			e.emitLog(out)
		}
	}
}

// appendAttributes copies the texts, so that a record in the export queue does not keep
// alive a request body that a text is a part of.
func appendAttributes(attrs []attribute.KeyValue, fields []field) []attribute.KeyValue {
	var texts strings.Builder
	size := 0
	for i := range fields {
		size += len(fields[i].text)
	}
	texts.Grow(size)
	for i := range fields {
		f, key := &fields[i], fields[i].key
		if f.group != groupAttributes {
			key = f.group + "." + key
		}
		switch f.kind {
		case numberField:
			attrs = append(attrs, attribute.Int64(key, f.number))
		case flagField:
			attrs = append(attrs, attribute.Bool(key, true))
		case listField:
			attrs = append(attrs, attribute.StringSlice(key, f.list))
		default:
			start := texts.Len()
			texts.WriteString(f.text)
			attrs = append(attrs, attribute.String(key, texts.String()[start:]))
		}
	}
	return attrs
}

func (e *export) emitLog(out *exported) {
	var record otellog.Record
	record.SetTimestamp(out.end)
	record.SetSeverity(otellog.SeverityInfo)
	record.SetSeverityText("info")
	record.SetBody(attribute.StringValue("audit"))
	e.logger.Emit(context.WithValue(trace.ContextWithSpanContext(context.Background(), out.ids), attributesAtOnce{}, out), record)
}

// attributesAtOnce gives a log record all its attributes in one step, where Logger.Emit would grow the record
// for each. It is also the key of the exported in the record's context.
type attributesAtOnce struct{ sdklog.Processor }

func (p attributesAtOnce) OnEmit(ctx context.Context, record *sdklog.Record) error {
	if out, ok := ctx.Value(attributesAtOnce{}).(*exported); ok {
		record.AddAttributes(out.log...)
	}
	return p.Processor.OnEmit(ctx, record)
}
