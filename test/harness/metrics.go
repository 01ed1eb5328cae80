package harness

import (
	"strconv"
	"strings"
)

// Metrics is a scrape: the value of each series, under its name and labels as they are written.
type Metrics map[string]float64

// Sum adds up the series of a metric that have each of labels, such as `agent="echo"`.
func (m Metrics) Sum(name string, labels ...string) int {
	sum := 0.0
series:
	for series, value := range m {
		if bare, _, _ := strings.Cut(series, "{"); bare != name {
			continue
		}
		for _, label := range labels {
			if !strings.Contains(series, label) {
				continue series
			}
		}
		sum += value
	}
	return int(sum)
}

// MetricsURL is the address of /metrics, for a gateway with telemetry.prometheus.listen.
func (g *Gateway) MetricsURL() string {
	g.t.Helper()
	return g.Await(`"msg":"metrics_listening","url":"([^"]+)"`)
}

// Scrape returns the text of /metrics.
func (g *Gateway) Scrape() string {
	g.t.Helper()
	listener := &Gateway{Process: g.Process, URL: g.MetricsURL(), Client: g.Client}
	return listener.Get("").Want(g.t, 200).Body
}

// Metrics reads a Scrape.
func (g *Gateway) Metrics() Metrics {
	g.t.Helper()
	metrics := Metrics{}
	for line := range strings.Lines(g.Scrape()) {
		if !strings.HasPrefix(line, "#") {
			space := strings.LastIndexByte(line, ' ')
			value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
			Must(g.t, err)
			metrics[line[:space]] = value
		}
	}
	return metrics
}

// AwaitMetric waits until Sum gives want.
func (g *Gateway) AwaitMetric(want int, name string, labels ...string) {
	g.t.Helper()
	Eventually(g.t, name+"{"+strings.Join(labels, ",")+"} is "+strconv.Itoa(want), func() bool { return g.Metrics().Sum(name, labels...) == want })
}
