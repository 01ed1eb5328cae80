package telemetry

import (
	"strings"
	"testing"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"

	h "github.com/sentinel/sentinel/test/harness"
)

// listingMeter makes a row of the manual's table for each metric that is declared.
type listingMeter struct {
	noop.Meter
	rows [][]string
}

func (m *listingMeter) list(name, kind, unit string) {
	scraped := strings.ReplaceAll(name, ".", "_")
	if unit == "s" {
		scraped += "_seconds"
	}
	if kind == "counter" {
		scraped += "_total"
	}
	m.rows = append(m.rows, []string{"`" + scraped + "`", "`" + name + "`", kind})
}

func (m *listingMeter) Int64ObservableCounter(name string, opts ...metric.Int64ObservableCounterOption) (metric.Int64ObservableCounter, error) {
	m.list(name, "counter", metric.NewInt64ObservableCounterConfig(opts...).Unit())
	return noop.Int64ObservableCounter{}, nil
}

func (m *listingMeter) Int64ObservableGauge(name string, opts ...metric.Int64ObservableGaugeOption) (metric.Int64ObservableGauge, error) {
	m.list(name, "gauge", metric.NewInt64ObservableGaugeConfig(opts...).Unit())
	return noop.Int64ObservableGauge{}, nil
}

func (m *listingMeter) Float64Histogram(name string, opts ...metric.Float64HistogramOption) (metric.Float64Histogram, error) {
	m.list(name, "histogram", metric.NewFloat64HistogramConfig(opts...).Unit())
	return noop.Float64Histogram{}, nil
}

func TestGeneratedMetrics(t *testing.T) {
	var declared meters
	meter := &listingMeter{}
	h.Must(t, declared.declareReadings(meter, noState, nil))
	h.Must(t, declared.declareLatencies(meter))
	h.WantTable(t, "../docs/reference/metrics.md", "metrics", []string{"In Prometheus", "Over OTLP", "Type", "Labels", "Meaning"}, meter.rows)
}
