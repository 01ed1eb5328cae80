package config

import (
	"net"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Telemetry is where spans, logs and metrics go.
type Telemetry struct {
	OTLP       OTLP       `yaml:"otlp"`
	Prometheus Prometheus `yaml:"prometheus"`
}

// OTLP is an OpenTelemetry collector. What is empty is left to the OTEL_* variables.
type OTLP struct {
	Endpoint string            `yaml:"endpoint"`
	Protocol string            `yaml:"protocol" enum:"http/protobuf,grpc"`
	Headers  map[string]Secret `yaml:"headers"`
}

// Prometheus is the listener that serves /metrics.
type Prometheus struct {
	Listen string `yaml:"listen"` // host:port, where port 0 picks a free one; "" is off
}

func (c *checker) telemetry(t *Telemetry, at *yamldoc.Node) {
	if t.OTLP.Endpoint != "" {
		c.baseURL(&t.OTLP.Endpoint, at.Lookup("otlp", "endpoint"))
	}
	t.OTLP.Headers = c.headers(t.OTLP.Headers, at.Get("otlp").Get("headers"))

	if t.Prometheus.Listen = strings.TrimSpace(t.Prometheus.Listen); t.Prometheus.Listen == "" {
		return
	}
	if host, port, err := net.SplitHostPort(t.Prometheus.Listen); err != nil || !isHost(host) || !isPort(port) && port != "0" {
		c.fail(at.Lookup("prometheus", "listen"), "expected host:port, such as 127.0.0.1:9464 for this machine only, or 0.0.0.0:9464 for every address")
	}
}
