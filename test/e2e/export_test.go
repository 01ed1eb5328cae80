package e2e

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	logsvc "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	tracesvc "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	h "github.com/sentinel/sentinel/test/harness"
)

// collector takes OTLP over HTTP. It keeps "trace id/span id" of the server spans and the logs.
type collector struct {
	url string
	// stall is locked to keep every export waiting.
	stall sync.RWMutex

	mu          sync.Mutex
	spans, logs []string
	children    []*tracepb.Span
	raw         strings.Builder
}

func newCollector(t *testing.T) *collector {
	c := &collector{}
	server := httptest.NewServer(c)
	t.Cleanup(server.Close)
	c.url = server.URL
	return c
}

func (c *collector) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	c.stall.RLock()
	defer c.stall.RUnlock()
	body, _ := io.ReadAll(r.Body)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.raw.Write(body)
	var (
		traces tracesvc.ExportTraceServiceRequest
		logs   logsvc.ExportLogsServiceRequest
	)
	if r.URL.Path == "/v1/traces" && proto.Unmarshal(body, &traces) == nil {
		for _, span := range traces.GetResourceSpans()[0].GetScopeSpans()[0].GetSpans() {
			if span.GetKind() == tracepb.Span_SPAN_KIND_SERVER {
				c.spans = append(c.spans, spanIDs(span.GetTraceId(), span.GetSpanId()))
			} else {
				c.children = append(c.children, span)
			}
		}
	}
	if r.URL.Path == "/v1/logs" && proto.Unmarshal(body, &logs) == nil {
		for _, record := range logs.GetResourceLogs()[0].GetScopeLogs()[0].GetLogRecords() {
			c.logs = append(c.logs, spanIDs(record.GetTraceId(), record.GetSpanId()))
		}
	}
}

func spanIDs(trace, span []byte) string {
	return hex.EncodeToString(trace) + "/" + hex.EncodeToString(span)
}

func TestSpansAndLogsCarryTheAuditLinesIDs(t *testing.T) {
	t.Parallel()
	for _, byVariable := range []bool{false, true} {
		received, agent := newCollector(t), h.NewAgent(t)
		config, envs := "telemetry: {otlp: {endpoint: '"+received.url+"'}}", []string{"OTEL_SERVICE_NAME=edge-gateway"}
		if byVariable {
			config, envs = "", append(envs, "OTEL_EXPORTER_OTLP_ENDPOINT="+received.url)
		}
		g := h.Serve(t, agentBlock(agent)+config, envs...)
		const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
		resp := g.Post(echo, h.Send("private words"), h.Bearer("private-token"), "Traceparent: 00-"+trace+"-00f067aa0ba902b7-00")
		g.Stop() // and so flush

		own := trace + "/" + g.RecordOf(resp.Want(t, 200)).Text("span_id")
		received.mu.Lock()
		h.Equal(t, "spans", received.spans, []string{own})
		h.Equal(t, "logs", received.logs, []string{own})
		if len(received.children) != 2 {
			t.Fatalf("child spans: %v", received.children)
		}
		for i, name := range []string{"policy.decide", "POST"} {
			child := received.children[i]
			h.Equal(t, "child", child.GetName()+" of "+spanIDs(child.GetTraceId(), child.GetParentSpanId()), name+" of "+own)
			h.Equal(t, "status", child.GetStatus().GetCode(), tracepb.Status_STATUS_CODE_UNSET)
		}
		h.Equal(t, "traceparent", agent.LastCall(t).Header.Get("Traceparent"), "00-"+trace+"-"+hex.EncodeToString(received.children[1].GetSpanId())+"-01")
		h.Contains(t, received.raw.String(), "edge-gateway", "a2a.operation", "sentinel.decisions", agent.URL+"/rpc/")
		h.Lacks(t, received.raw.String(), "private")
		received.mu.Unlock()
	}
}

func TestAStalledCollectorLosesOnlyWhatIsCounted(t *testing.T) {
	t.Parallel()
	const total, workers, queueSize, mark = 10_000, 4, 8192, "marked-bearer-token"
	received := newCollector(t)
	received.stall.Lock()
	resume := sync.OnceFunc(received.stall.Unlock)
	defer resume()
	g := h.Serve(t, agentBlock(h.NewAgent(t))+"listen: {global_rate_limit: 0}\nsecurity: {rate_limit: {enabled: false}}\n"+
		"telemetry: {otlp: {endpoint: '"+received.url+"'}, prometheus: {listen: '127.0.0.1:0'}}\nlogging: {audit: {sampling_rate: 0.1, error_sampling_rate: 0.1}}",
		// A collector may yet take an export that has timed out, so none may time out here.
		"OTEL_EXPORTER_OTLP_TIMEOUT=3600000", "OTEL_BSP_EXPORT_TIMEOUT=3600000", "OTEL_BLRP_EXPORT_TIMEOUT=3600000")
	var calls sync.WaitGroup
	for range workers {
		calls.Go(func() {
			for i := range total / workers {
				if i%20 == 0 {
					h.Equal(t, "a send", g.Post(echo, h.Send("hi"), h.Bearer(mark)).Status, 200)
				} else {
					h.Equal(t, "a call to no agent", g.Get("/agents/nobody/", h.Bearer(mark)).Status, 404)
				}
			}
		})
	}
	calls.Wait()
	g.AwaitMetric(total, decisions)
	// Whatever is not dropped is held in memory.
	g.AwaitMetric(total-queueSize, dropped, `output="traces"`)
	g.AwaitMetric(total-queueSize, dropped, `output="logs"`)
	g.Await(`"level":"warn","msg":"the OTLP queue is full`)

	resume()
	for share := 1024; share <= queueSize; share += 1024 { // a busy machine is slow to deliver them all
		h.Eventually(t, "more of the queues are delivered", func() bool {
			received.mu.Lock()
			defer received.mu.Unlock()
			return len(received.spans) >= share && len(received.logs) >= share
		})
	}
	metrics := g.Metrics()
	g.Stop()
	received.mu.Lock()
	defer received.mu.Unlock()
	h.Equal(t, "spans delivered or dropped", len(received.spans)+metrics.Sum(dropped, `output="traces"`), total)
	h.Equal(t, "logs delivered or dropped", len(received.logs)+metrics.Sum(dropped, `output="logs"`), total)
	if strings.Contains(received.raw.String()+g.Stdout.String()+g.Stderr.String()+fmt.Sprint(metrics), mark) {
		t.Error("the token has reached an output")
	}
}
