//go:build observe

// Package observe runs the files that telemetry/ ships in a real OpenTelemetry Collector and a real Prometheus.
package observe

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

func shipped(name string) string { return filepath.Join(h.Root(), "telemetry", name) }

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	h.Must(t, err)
	return string(content)
}

type collector struct {
	*h.Process
	dir, metrics string
	endpoints    map[string]string // by protocol
}

func startCollector(t *testing.T) *collector {
	t.Helper()
	address := func() string { return "127.0.0.1:" + h.FreePort(t) }
	c := &collector{dir: t.TempDir(), metrics: address(), endpoints: map[string]string{"grpc": address(), "http/protobuf": address()}}
	cmd := h.Program(t, "otelcol", "--config", shipped("collector.yaml"))
	cmd.Env = []string{
		"COLLECTOR_GRPC=" + c.endpoints["grpc"], "COLLECTOR_HTTP=" + c.endpoints["http/protobuf"],
		"COLLECTOR_METRICS=" + c.metrics, "COLLECTOR_DIR=" + c.dir,
	}
	c.Process = h.Launch(t, cmd)
	c.Await("Everything is ready")
	return c
}

// items returns the spans or log records of one of the collector's files, which lie below three keys.
func (c *collector) items(t *testing.T, file string, keys ...string) []h.JSON {
	t.Helper()
	var found []h.JSON
	for line := range strings.Lines(read(t, filepath.Join(c.dir, file))) {
		found = append(found, h.ParseJSON(line))
	}
	for _, key := range keys {
		var below []h.JSON
		for _, doc := range found {
			below = append(below, elements(doc, key)...)
		}
		found = below
	}
	return found
}

func elements(doc h.JSON, path ...any) (docs []h.JSON) {
	list, _ := doc.Get(path...).([]any)
	for _, element := range list {
		docs = append(docs, h.JSON{Value: element})
	}
	return docs
}

// The jobs under which Prometheus has the gateway's metrics, by the way that they came.
const (
	jobDirect    = "direct"
	jobCollected = "sentinel" // the service's name
)

type prometheus struct{ api *h.Gateway }

func startPrometheus(t *testing.T, g *h.Gateway, c *collector) prometheus {
	t.Helper()
	direct, err := url.Parse(g.MetricsURL())
	h.Must(t, err)
	dir, address := t.TempDir(), "127.0.0.1:"+h.FreePort(t)
	config := h.WriteFile(t, dir, "prometheus.yml", fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs:
  - {job_name: %s, static_configs: [{targets: [%q]}]}
  - {job_name: collector, honor_labels: true, static_configs: [{targets: [%q]}]}
`, shipped("alerts.yaml"), jobDirect, direct.Host, c.metrics))
	server := h.Launch(t, h.Program(t, "prometheus", "--config.file", config, "--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", address))
	server.Await("ready to receive web requests")
	return prometheus{&h.Gateway{Process: server, URL: "http://" + address, Client: h.NewClient(t)}}
}

// values returns the numbers that a query gives now.
func (p prometheus) values(t *testing.T, query string) (values []string) {
	t.Helper()
	for _, series := range elements(p.api.Get("/api/v1/query?query="+url.QueryEscape(query)).Want(t, 200).JSON, "data", "result") {
		if value := series.Text("value", 1); value != "NaN" {
			values = append(values, value)
		}
	}
	return values
}
