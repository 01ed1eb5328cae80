package telemetry

import (
	"context"
	"slices"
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
	attributes  sync.Pool // of *[]attribute.KeyValue, which the SDK copies
}

func newExport(ctx context.Context, opts Options) (*export, error) {
	e := &export{resource: sync.OnceValues(func() (*resource.Resource, error) { return newResource(ctx, opts.Version) })}
	e.attributes.New = func() any { return new([]attribute.KeyValue) }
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

// emit gives the record's span and its log record the same attributes.
func (e *export) emit(rec *Record, end time.Time, fields []field) {
	asSpans, asLog := e.spans.admit(), e.logs.admit()
	if !asSpans && !asLog {
		return
	}
	buffer := e.attributes.Get().(*[]attribute.KeyValue)
	attrs := appendAttributes(slices.Grow(*buffer, len(fields)+spanOnlyAttributes), fields)
	if asSpans {
		e.emitSpans(rec, end, attrs)
	}
	if asLog {
		e.emitLog(rec, end, attrs)
	}
	clear(attrs[:cap(attrs)])
	*buffer = attrs[:0]
	e.attributes.Put(buffer)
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

func (e *export) emitLog(rec *Record, end time.Time, attrs []attribute.KeyValue) {
	var record otellog.Record
	record.SetTimestamp(end)
	record.SetSeverity(otellog.SeverityInfo)
	record.SetSeverityText("info")
	record.SetBody(attribute.StringValue("audit"))
	ctx := trace.ContextWithSpanContext(context.Background(), rec.spanContext(rec.SpanID))
	e.logger.Emit(context.WithValue(ctx, attributesAtOnce{}, attrs), record)
}

// attributesAtOnce gives a log record all its attributes in one step, where Logger.Emit would grow the record
// for each. It is also their key in the record's context.
type attributesAtOnce struct{ sdklog.Processor }

func (p attributesAtOnce) OnEmit(ctx context.Context, record *sdklog.Record) error {
	attrs, _ := ctx.Value(attributesAtOnce{}).([]attribute.KeyValue)
	record.AddAttributes(attrs...)
	return p.Processor.OnEmit(ctx, record)
}
