package telemetry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/metric"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/exemplar"
	"go.opentelemetry.io/otel/sdk/resource"
)

// lastMetricsTimeout is for the export at shutdown.
const lastMetricsTimeout = 2 * time.Second

// Event is something outside any request that is counted.
type Event int

// The events.
const (
	ReloadApplied Event = iota
	ReloadFailed
	WebhookDelivered
	WebhookRetried
	WebhookGivenUp
	eventKinds
)

// meters are the gateway's metrics, the same for OTLP and for Prometheus. A request pays for
// one lookup, one addition and its histograms; all else is read when the metrics are.
// Nil meters count nothing.
type meters struct {
	provider *sdkmetric.MeterProvider
	handler  http.Handler
	log      *slog.Logger

	series                    seriesTable
	findings                  findingTable
	events                    [eventKinds]atomic.Int64
	gateway, policy, upstream metric.Float64Histogram
}

func newMeters(ctx context.Context, opts Options, describe func() (*resource.Resource, error), dropped func() map[string]int64) (*meters, error) {
	if opts.State == nil {
		return nil, nil
	}
	to, err := targetOf(metrics, opts)
	if err != nil || to == nil && !opts.Prometheus {
		return nil, err
	}
	res, err := describe()
	if err != nil {
		return nil, err
	}
	m := &meters{log: opts.Log}
	settings := []sdkmetric.Option{
		sdkmetric.WithResource(res),
		sdkmetric.WithCardinalityLimit(0),                      // seriesTable has one, which keeps the outcome
		sdkmetric.WithExemplarFilter(exemplar.AlwaysOffFilter), // a caller chooses its trace id
	}
	if opts.Prometheus {
		var scraped sdkmetric.Reader
		if scraped, m.handler, err = newScrapeTarget(opts.Log); err != nil {
			return nil, err
		}
		settings = append(settings, sdkmetric.WithReader(scraped))
	}
	if to != nil {
		pushed, err := newMetricPusher(ctx, to, opts.Log)
		if err != nil {
			return nil, err
		}
		settings = append(settings, sdkmetric.WithReader(pushed))
	}
	m.provider = sdkmetric.NewMeterProvider(settings...)
	meter := m.provider.Meter(scopeName)
	if err := errors.Join(m.declareLatencies(meter), m.declareReadings(meter, opts.State, dropped)); err != nil {
		m.close(ctx)
		return nil, fmt.Errorf("declare the metrics: %w", err)
	}
	return m, nil
}

func (m *meters) declareLatencies(meter metric.Meter) (err error) {
	histogram := func(name, description string, bounds ...float64) metric.Float64Histogram {
		made, failure := meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(description), metric.WithExplicitBucketBoundaries(bounds...))
		err = errors.Join(err, failure)
		return made
	}
	m.gateway = histogram("sentinel.gateway.duration", "Time that a request spent outside its upstream call.",
		.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, 1, 5)
	m.policy = histogram("sentinel.policy.duration", "Time that the policy took to decide.",
		.00001, .000025, .00005, .0001, .00025, .0005, .001, .0025, .01, .025, .1, 1)
	m.upstream = histogram("sentinel.upstream.duration", "Time until an agent's whole answer, or the start of its stream.",
		.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 180, 600)
	return err
}

func (m *meters) count(rec *Record, end time.Time) {
	if m == nil {
		return
	}
	s := m.series.of(rec)
	s.count.Add(1)
	m.findings.add(rec.Findings)
	if !rec.isRequest() {
		return
	}
	ctx, own := context.Background(), end.Sub(rec.Start)
	if asked := &rec.asked; !asked.start.IsZero() {
		m.policy.Record(ctx, asked.end.Sub(asked.start).Seconds())
	}
	if up := &rec.upstream; !up.start.IsZero() {
		waited := cmp.Or(up.end, end).Sub(up.start)
		own -= waited
		if rec.Stream != nil {
			waited = up.answered.Sub(up.start)
		}
		m.upstream.Record(ctx, waited.Seconds(), s.byOperation...)
	}
	m.gateway.Record(ctx, own.Seconds(), s.byAgent...)
}

func (m *meters) close(ctx context.Context) {
	if m == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastMetricsTimeout)
	defer cancel()
	reportFlush(m.log, metrics, m.provider.Shutdown(ctx))
}

// NameAgents lets metrics call the configuration's agents by name. All others share
// one label, because callers choose their names.
func (r *Recorder) NameAgents(names []string) {
	if r.meters != nil {
		r.meters.series.nameAgents(names)
	}
}

// Count notes one event.
func (r *Recorder) Count(event Event) {
	if r.meters != nil {
		r.meters.events[event].Add(1)
	}
}

// MetricsHandler serves the metrics as Prometheus reads them. It needs Options.Prometheus and Options.State.
func (r *Recorder) MetricsHandler() http.Handler { return r.meters.handler }
