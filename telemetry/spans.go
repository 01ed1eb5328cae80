package telemetry

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"
)

const (
	policySpanName = "policy.decide"
	// spansPerRecord is the record's own, the policy's and the upstream call's.
	spansPerRecord = 3
	// spanOnlyAttributes is the most that httpConventions adds.
	spanOnlyAttributes = 5
)

// span is one that is already over.
type span struct {
	name       string
	kind       trace.SpanKind
	parent     trace.SpanContext
	id         trace.SpanID
	start, end time.Time
	attrs      []attribute.KeyValue
	errorType  string
}

// emitSpans sends the record's own span last: the queue holds a record's place until that one has left.
func (e *export) emitSpans(rec *Record, end time.Time, attrs []attribute.KeyValue) {
	if !rec.asked.start.IsZero() {
		e.emitSpan(rec, rec.policySpan())
	}
	if !rec.upstream.start.IsZero() {
		e.emitSpan(rec, rec.upstreamSpan(end))
	}
	e.emitSpan(rec, rec.ownSpan(end, attrs))
}

// isOwnSpan tells a record's own span from its children.
func isOwnSpan(s sdktrace.ReadOnlySpan) bool {
	return s.SpanKind() != trace.SpanKindClient && s.Name() != policySpanName
}

func (e *export) emitSpan(rec *Record, s span) {
	ctx := trace.ContextWithSpanContext(context.Background(), s.parent)
	ctx = context.WithValue(ctx, presetIDs{}, rec.spanContext(s.id))
	_, started := e.tracer.Start(ctx, s.name, trace.WithSpanKind(s.kind), trace.WithTimestamp(s.start))
	started.SetAttributes(s.attrs...)
	if s.errorType != "" {
		started.SetAttributes(semconv.ErrorTypeKey.String(s.errorType))
		started.SetStatus(codes.Error, s.errorType)
	}
	started.End(trace.WithTimestamp(s.end))
}

func (rec *Record) ownSpan(end time.Time, attrs []attribute.KeyValue) span {
	s := span{parent: rec.parent, id: rec.SpanID, start: rec.Start, end: end, attrs: attrs, errorType: rec.errorType()}
	if rec.isRequest() {
		s.kind = trace.SpanKindServer
		s.name, s.attrs = rec.httpConventions(attrs)
	} else {
		s.kind, s.name = trace.SpanKindInternal, strings.Clone(clip(rec.Operation, maxTextBytes))
	}
	return s
}

func (rec *Record) policySpan() span {
	s := span{
		name: policySpanName, kind: trace.SpanKindInternal, parent: rec.spanContext(rec.SpanID), id: newSpanID(),
		start: rec.asked.start, end: rec.asked.end,
		attrs: []attribute.KeyValue{
			attribute.Bool("a2a.policy.allow", rec.asked.allowed),
			attribute.String("a2a.policy.rule", clip(rec.Rule, maxTextBytes)),
			attribute.String("a2a.policy.decided_by", rec.Policy.DecidedBy),
		},
	}
	if rec.asked.failed {
		s.errorType = "policy_error"
	}
	return s
}

// upstreamSpan follows OpenTelemetry's conventions for an HTTP client, by which a 4xx is an error too.
func (rec *Record) upstreamSpan(recordEnd time.Time) span {
	up := &rec.upstream
	method, target := strings.Clone(up.method), url.URL{Scheme: up.target.Scheme, Host: up.target.Host, Path: up.target.Path, RawPath: up.target.RawPath}
	s := span{
		name: method, kind: trace.SpanKindClient, parent: rec.spanContext(rec.SpanID), id: up.spanID,
		start: up.start, end: cmp.Or(up.end, recordEnd),
		attrs: []attribute.KeyValue{
			semconv.HTTPRequestMethodKey.String(method), semconv.URLFull(clip(target.String(), maxTextBytes)),
			semconv.ServerAddress(clip(target.Hostname(), maxTextBytes)), semconv.ServerPort(portOf(&target)),
		},
	}
	if up.status != 0 {
		s.attrs = append(s.attrs, semconv.HTTPResponseStatusCode(up.status))
	}
	if up.end.IsZero() {
		s.errorType = cmp.Or(rec.Failure, rec.BlockReason)
	} else if up.status >= http.StatusBadRequest {
		s.errorType = strconv.Itoa(up.status)
	}
	return s
}

func portOf(target *url.URL) int {
	if port, err := strconv.Atoi(target.Port()); err == nil {
		return port
	}
	if target.Scheme == "https" {
		return 443
	}
	return 80
}

// httpConventions returns the span's name, and appends the attributes that OpenTelemetry
// asks of an HTTP server span and a record lacks.
func (rec *Record) httpConventions(attrs []attribute.KeyValue) (name string, _ []attribute.KeyValue) {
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

func (rec *Record) spanContext(id trace.SpanID) trace.SpanContext {
	return trace.NewSpanContext(trace.SpanContextConfig{TraceID: rec.TraceID, SpanID: id, TraceFlags: trace.FlagsSampled})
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
