package telemetry

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploggrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
)

const (
	exportDelay = time.Second
	// exportQueueSize records of each signal wait for the collector; more are dropped.
	exportQueueSize = 8192
	// minSecretBytes keeps a header value such as "1" from being masked all over a message.
	minSecretBytes = 6
)

func newResource(ctx context.Context, version string) (*resource.Resource, error) {
	res, err := resource.New(ctx,
		resource.WithAttributes(semconv.ServiceName("sentinel"), semconv.ServiceVersion(version)),
		resource.WithTelemetrySDK(),
		resource.WithFromEnv(), // last, so that it wins
	)
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES: %w", err)
	}
	return res, nil
}

func newTracerProvider(ctx context.Context, to *target, res *resource.Resource, log *slog.Logger) (*sdktrace.TracerProvider, error) {
	var exporter sdktrace.SpanExporter
	var err error
	if to.grpc {
		exporter, err = otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(to.url), otlptracegrpc.WithHeaders(to.headers))
	} else {
		exporter, err = otlptracehttp.New(ctx, otlptracehttp.WithEndpointURL(to.url), otlptracehttp.WithHeaders(to.headers))
	}
	if err != nil {
		return nil, fmt.Errorf("start the span exporter: %w", err)
	}
	var batching []sdktrace.BatchSpanProcessorOption
	if env("OTEL_BSP_SCHEDULE_DELAY") == "" {
		batching = append(batching, sdktrace.WithBatchTimeout(exportDelay))
	}
	if env("OTEL_BSP_MAX_QUEUE_SIZE") == "" {
		batching = append(batching, sdktrace.WithMaxQueueSize(exportQueueSize))
	}
	return sdktrace.NewTracerProvider(
		sdktrace.WithBatcher(spanExporter{exporter, &failures{signal: traces, target: to, log: log}}, batching...),
		sdktrace.WithResource(res),
		sdktrace.WithSampler(sdktrace.AlwaysSample()), // a caller must not be able to hide a decision
		sdktrace.WithIDGenerator(presetIDs{}),
	), nil
}

func newLoggerProvider(ctx context.Context, to *target, res *resource.Resource, log *slog.Logger) (*sdklog.LoggerProvider, error) {
	var exporter sdklog.Exporter
	var err error
	if to.grpc {
		exporter, err = otlploggrpc.New(ctx, otlploggrpc.WithEndpointURL(to.url), otlploggrpc.WithHeaders(to.headers))
	} else {
		exporter, err = otlploghttp.New(ctx, otlploghttp.WithEndpointURL(to.url), otlploghttp.WithHeaders(to.headers))
	}
	if err != nil {
		return nil, fmt.Errorf("start the log exporter: %w", err)
	}
	var batching []sdklog.BatchProcessorOption // the SDK's delay for logs is a second already
	if env("OTEL_BLRP_MAX_QUEUE_SIZE") == "" {
		batching = append(batching, sdklog.WithMaxQueueSize(exportQueueSize))
	}
	reporting := logExporter{exporter, &failures{signal: logs, target: to, log: log}}
	return sdklog.NewLoggerProvider(
		sdklog.WithProcessor(sdklog.NewBatchProcessor(reporting, batching...)),
		sdklog.WithResource(res),
	), nil
}

// failures takes an exporter's errors to the operational log. The SDK would hand
// them to a process-wide handler that prints plain text.
type failures struct {
	signal  signal
	target  *target
	log     *slog.Logger
	reports throttle
}

func (f *failures) report(err error, records int) {
	if err == nil || !f.reports.allow(time.Now(), reportInterval) {
		return
	}
	message := err.Error() // quotes the collector's answer, which may quote our credentials
	for _, value := range f.target.headers {
		for word := range strings.FieldsSeq(value) {
			if len(word) >= minSecretBytes {
				message = strings.ReplaceAll(message, word, "***")
			}
		}
	}
	f.log.Warn("OTLP export failed", "signal", string(f.signal), "records", records, "error", clip(message, maxCauseBytes))
}

type spanExporter struct {
	sdktrace.SpanExporter
	failures *failures
}

func (e spanExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	e.failures.report(e.SpanExporter.ExportSpans(ctx, spans), len(spans))
	return nil
}

type logExporter struct {
	sdklog.Exporter
	failures *failures
}

func (e logExporter) Export(ctx context.Context, records []sdklog.Record) error {
	e.failures.report(e.Exporter.Export(ctx, records), len(records))
	return nil
}
