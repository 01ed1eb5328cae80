package telemetry

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploggrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdklog "go.opentelemetry.io/otel/sdk/log"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
)

const (
	exportDelay = time.Second
	// metricsInterval is shorter than the SDK's minute, over which a dashboard's rates would be empty.
	metricsInterval = 15 * time.Second
)

func newResource(ctx context.Context, version string) (*resource.Resource, error) {
	if err := tidyResourceAttributes(); err != nil {
		return nil, err
	}
	res, err := resource.New(ctx,
		resource.WithAttributes(semconv.ServiceName("sentinel"), semconv.ServiceVersion(version)),
		resource.WithAttributes(semconv.ServiceInstanceID(rand.Text())), // or replicas would overwrite each other's metrics
		resource.WithTelemetrySDK(),
		resource.WithFromEnv(), // last, so that it wins
	)
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES: %w", err)
	}
	return res, nil
}

func (e *export) startSpans(ctx context.Context, opts Options) error {
	to, err := targetOf(traces, opts)
	if to == nil {
		return err
	}
	res, err := e.resource()
	if err != nil {
		return err
	}
	q, err := newQueue(&failures{signal: traces, target: to, log: opts.Log}, "OTEL_BSP_MAX_QUEUE_SIZE")
	if err != nil {
		return err
	}
	var exporter sdktrace.SpanExporter
	if to.grpc {
		exporter, err = otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(to.url), otlptracegrpc.WithHeaders(to.headers))
	} else {
		exporter, err = otlptracehttp.New(ctx, otlptracehttp.WithEndpointURL(to.url), otlptracehttp.WithHeaders(to.headers))
	}
	if err != nil {
		return fmt.Errorf("start the span exporter: %w", err)
	}
	batching := []sdktrace.BatchSpanProcessorOption{sdktrace.WithMaxQueueSize(spansPerRecord * q.size)}
	if env("OTEL_BSP_SCHEDULE_DELAY") == "" {
		batching = append(batching, sdktrace.WithBatchTimeout(exportDelay))
	}
	provider := sdktrace.NewTracerProvider(
		sdktrace.WithBatcher(spanExporter{exporter, q}, batching...),
		sdktrace.WithResource(res),
		sdktrace.WithSampler(sdktrace.AlwaysSample()), // a caller must not be able to hide a decision
		sdktrace.WithIDGenerator(presetIDs{}),
	)
	e.spans, e.tracer, q.flush = q, provider.Tracer(scopeName), provider.Shutdown
	return nil
}

func (e *export) startLogs(ctx context.Context, opts Options) error {
	to, err := targetOf(logs, opts)
	if to == nil {
		return err
	}
	res, err := e.resource()
	if err != nil {
		return err
	}
	q, err := newQueue(&failures{signal: logs, target: to, log: opts.Log}, "OTEL_BLRP_MAX_QUEUE_SIZE")
	if err != nil {
		return err
	}
	var exporter sdklog.Exporter
	if to.grpc {
		exporter, err = otlploggrpc.New(ctx, otlploggrpc.WithEndpointURL(to.url), otlploggrpc.WithHeaders(to.headers))
	} else {
		exporter, err = otlploghttp.New(ctx, otlploghttp.WithEndpointURL(to.url), otlploghttp.WithHeaders(to.headers))
	}
	if err != nil {
		return fmt.Errorf("start the log exporter: %w", err)
	}
	provider := sdklog.NewLoggerProvider( // whose delay is a second already
		sdklog.WithProcessor(attributesAtOnce{sdklog.NewBatchProcessor(logExporter{exporter, q}, sdklog.WithMaxQueueSize(q.size))}),
		sdklog.WithAllowKeyDuplication(), // appendFields repeats none, and the SDK's search for them is slow
		sdklog.WithResource(res),
	)
	e.logs, e.logger, q.flush = q, provider.Logger(scopeName), provider.Shutdown
	return nil
}

func newMetricPusher(ctx context.Context, to *target, log *slog.Logger) (sdkmetric.Reader, error) {
	var exporter sdkmetric.Exporter
	var err error
	if to.grpc {
		exporter, err = otlpmetricgrpc.New(ctx, otlpmetricgrpc.WithEndpointURL(to.url), otlpmetricgrpc.WithHeaders(to.headers))
	} else {
		exporter, err = otlpmetrichttp.New(ctx, otlpmetrichttp.WithEndpointURL(to.url), otlpmetrichttp.WithHeaders(to.headers))
	}
	if err != nil {
		return nil, fmt.Errorf("start the metric exporter: %w", err)
	}
	var pace []sdkmetric.PeriodicReaderOption
	if env("OTEL_METRIC_EXPORT_INTERVAL") == "" {
		pace = append(pace, sdkmetric.WithInterval(metricsInterval))
	}
	return sdkmetric.NewPeriodicReader(metricExporter{exporter, &failures{signal: metrics, target: to, log: log}}, pace...), nil
}

// These exporters keep their errors from the SDK, which would hand them to a
// process-wide handler that prints plain text.

type spanExporter struct {
	sdktrace.SpanExporter
	queue *queue
}

func (e spanExporter) ExportSpans(ctx context.Context, spans []sdktrace.ReadOnlySpan) error {
	records := 0
	for _, s := range spans {
		if isOwnSpan(s) {
			records++
		}
	}
	e.queue.release(records, e.SpanExporter.ExportSpans(ctx, spans))
	return nil
}

type logExporter struct {
	sdklog.Exporter
	queue *queue
}

func (e logExporter) Export(ctx context.Context, records []sdklog.Record) error {
	e.queue.release(len(records), e.Exporter.Export(ctx, records))
	return nil
}

type metricExporter struct {
	sdkmetric.Exporter
	failures *failures
}

func (e metricExporter) Export(ctx context.Context, data *metricdata.ResourceMetrics) error {
	e.failures.report(e.Exporter.Export(ctx, data))
	return nil
}
