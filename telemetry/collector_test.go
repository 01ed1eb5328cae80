package telemetry

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	logsvc "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	metricsvc "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	tracesvc "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
)

// collector is an OTLP receiver on loopback. Read it once the recorder is closed.
type collector struct {
	url string

	mu        sync.Mutex
	spans     []*tracepb.Span
	logs      []*logspb.LogRecord
	metrics   []string // their names
	resources []map[string]any
	paths     []string
	keys      []string // each export's X-Key header
}

func newCollector(t *testing.T, protocol string) *collector {
	t.Helper()
	c := &collector{}
	if protocol != protocolGRPC {
		server := httptest.NewServer(c)
		t.Cleanup(server.Close)
		c.url = server.URL
		return c
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer()
	tracesvc.RegisterTraceServiceServer(server, traceService{c: c})
	logsvc.RegisterLogsServiceServer(server, logService{c: c})
	metricsvc.RegisterMetricsServiceServer(server, metricService{c: c})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	c.url = "http://" + listener.Addr().String()
	return c
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var export proto.Message = &tracesvc.ExportTraceServiceRequest{}
	if strings.HasSuffix(r.URL.Path, "logs") {
		export = &logsvc.ExportLogsServiceRequest{}
	} else if strings.HasSuffix(r.URL.Path, "metrics") {
		export = &metricsvc.ExportMetricsServiceRequest{}
	}
	body, err := io.ReadAll(r.Body)
	if err != nil || proto.Unmarshal(body, export) != nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	c.receive(export, r.URL.Path, r.Header.Values("X-Key"))
}

func (c *collector) receive(export proto.Message, path string, keys []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paths, c.keys = append(c.paths, path), append(c.keys, keys...)
	switch export := export.(type) {
	case *tracesvc.ExportTraceServiceRequest:
		for _, r := range export.ResourceSpans {
			c.resources = append(c.resources, plainAttributes(r.Resource.Attributes))
			c.spans = append(c.spans, r.ScopeSpans[0].Spans...)
		}
	case *logsvc.ExportLogsServiceRequest:
		for _, r := range export.ResourceLogs {
			c.resources = append(c.resources, plainAttributes(r.Resource.Attributes))
			c.logs = append(c.logs, r.ScopeLogs[0].LogRecords...)
		}
	case *metricsvc.ExportMetricsServiceRequest:
		for _, r := range export.ResourceMetrics {
			c.resources = append(c.resources, plainAttributes(r.Resource.Attributes))
			for _, metric := range r.ScopeMetrics[0].Metrics {
				c.metrics = append(c.metrics, metric.Name)
			}
		}
	}
}

type traceService struct {
	tracesvc.UnimplementedTraceServiceServer
	c *collector
}

func (s traceService) Export(ctx context.Context, req *tracesvc.ExportTraceServiceRequest) (*tracesvc.ExportTraceServiceResponse, error) {
	s.c.receive(req, "", metadata.ValueFromIncomingContext(ctx, "x-key"))
	return &tracesvc.ExportTraceServiceResponse{}, nil
}

type logService struct {
	logsvc.UnimplementedLogsServiceServer
	c *collector
}

func (s logService) Export(ctx context.Context, req *logsvc.ExportLogsServiceRequest) (*logsvc.ExportLogsServiceResponse, error) {
	s.c.receive(req, "", metadata.ValueFromIncomingContext(ctx, "x-key"))
	return &logsvc.ExportLogsServiceResponse{}, nil
}

type metricService struct {
	metricsvc.UnimplementedMetricsServiceServer
	c *collector
}

func (s metricService) Export(_ context.Context, req *metricsvc.ExportMetricsServiceRequest) (*metricsvc.ExportMetricsServiceResponse, error) {
	s.c.receive(req, "", nil)
	return &metricsvc.ExportMetricsServiceResponse{}, nil
}

// plainAttributes gives the values the types that encoding/json would.
func plainAttributes(attrs []*commonpb.KeyValue) map[string]any {
	plain := map[string]any{}
	for _, attr := range attrs {
		switch value := attr.Value.Value.(type) {
		case *commonpb.AnyValue_IntValue:
			plain[attr.Key] = float64(value.IntValue)
		case *commonpb.AnyValue_ArrayValue:
			items := []any{}
			for _, item := range value.ArrayValue.Values {
				items = append(items, item.GetStringValue())
			}
			plain[attr.Key] = items
		default:
			plain[attr.Key] = attr.Value.GetStringValue()
		}
	}
	return plain
}
