package telemetry

import (
	"context"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	otellog "go.opentelemetry.io/otel/log"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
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
	tracer    trace.Tracer   // nil when spans are not exported
	logger    otellog.Logger // nil when logs are not exported
	shutdowns map[signal]func(context.Context) error
	log       *slog.Logger
}

func newExport(ctx context.Context, opts Options) (*export, error) {
	spansTo, err := targetOf(traces, opts)
	if err != nil {
		return nil, err
	}
	logsTo, err := targetOf(logs, opts)
	if err != nil {
		return nil, err
	}
	e := &export{shutdowns: map[signal]func(context.Context) error{}, log: opts.Log}
	if spansTo == nil && logsTo == nil {
		return e, nil
	}
	res, err := newResource(ctx, opts.Version)
	if err != nil {
		return nil, err
	}
	if spansTo != nil {
		provider, err := newTracerProvider(ctx, spansTo, res, opts.Log)
		if err != nil {
			return nil, err
		}
		e.tracer, e.shutdowns[traces] = provider.Tracer(scopeName), provider.Shutdown
	}
	if logsTo != nil {
		provider, err := newLoggerProvider(ctx, logsTo, res, opts.Log)
		if err != nil {
			e.close(ctx)
			return nil, err
		}
		e.logger, e.shutdowns[logs] = provider.Logger(scopeName), provider.Shutdown
	}
	return e, nil
}

func (e *export) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	var wg sync.WaitGroup
	for s, shutdown := range e.shutdowns {
		wg.Go(func() {
			if err := shutdown(ctx); err != nil {
				e.log.Warn("OTLP export was not flushed", "signal", string(s), "error", err.Error())
			}
		})
	}
	wg.Wait()
}

func (e *export) emit(rec *Record, end time.Time, fields []field) {
	if e.tracer == nil && e.logger == nil {
		return
	}
	attrs := make([]attribute.KeyValue, len(fields))
	for i := range fields {
		attrs[i] = fields[i].attribute()
	}
	if e.tracer != nil {
		e.emitSpan(rec, end, attrs)
	}
	if e.logger != nil {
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

func (e *export) emitSpan(rec *Record, end time.Time, attrs []attribute.KeyValue) {
	ctx := trace.ContextWithRemoteSpanContext(context.Background(), rec.parent)
	ctx = context.WithValue(ctx, presetIDs{}, rec.spanContext())
	name, httpAttrs := rec.httpConventions()
	_, span := e.tracer.Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(rec.Start))
	span.SetAttributes(append(httpAttrs, attrs...)...)
	if rec.failed() {
		span.SetStatus(codes.Error, rec.errorType())
	}
	span.End(trace.WithTimestamp(end))
}

func (e *export) emitLog(rec *Record, end time.Time, attrs []attribute.KeyValue) {
	var record otellog.Record
	record.SetTimestamp(end)
	record.SetSeverity(otellog.SeverityInfo)
	record.SetSeverityText("info")
	record.SetBody(attribute.StringValue("audit"))
	record.AddAttributes(attrs...)
	e.logger.Emit(trace.ContextWithSpanContext(context.Background(), rec.spanContext()), record)
}

// httpConventions returns the span's name, and the attributes that OpenTelemetry
// asks of an HTTP server span and a record lacks.
func (rec *Record) httpConventions() (name string, attrs []attribute.KeyValue) {
	scheme, version := "http", strconv.Itoa(rec.httpMajor)
	if rec.tls {
		scheme = "https"
	}
	if rec.httpMajor == 1 {
		version += "." + strconv.Itoa(rec.httpMinor)
	}
	attrs = append(attrs, semconv.URLScheme(scheme), semconv.NetworkProtocolVersion(version))
	switch rec.HTTPMethod {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch,
		http.MethodDelete, http.MethodConnect, http.MethodOptions, http.MethodTrace:
		name = strings.Clone(rec.HTTPMethod) // a part of the request line, which may be long
		attrs = append(attrs, semconv.HTTPRequestMethodKey.String(name))
	default:
		name = "HTTP"
		original := strings.Clone(clip(rec.HTTPMethod, maxTextBytes))
		attrs = append(attrs, semconv.HTTPRequestMethodOther, semconv.HTTPRequestMethodOriginal(original))
	}
	if route := clip(rec.Route, maxTextBytes); route != "" {
		name += " " + route
		attrs = append(attrs, semconv.HTTPRoute(route))
	}
	return name, attrs
}

func (rec *Record) spanContext() trace.SpanContext {
	return trace.NewSpanContext(trace.SpanContextConfig{TraceID: rec.TraceID, SpanID: rec.SpanID, TraceFlags: trace.FlagsSampled})
}

// presetIDs gives a span the ids that were chosen when its request began, and that
// the agent has already seen. It is also their key in the span's context.
type presetIDs struct{}

func (presetIDs) NewIDs(ctx context.Context) (trace.TraceID, trace.SpanID) {
	ids, _ := ctx.Value(presetIDs{}).(trace.SpanContext)
	return ids.TraceID(), ids.SpanID()
}

func (p presetIDs) NewSpanID(ctx context.Context, _ trace.TraceID) trace.SpanID {
	_, id := p.NewIDs(ctx)
	return id
}
