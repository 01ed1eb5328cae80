package e2e

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	logspb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	tracepb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestRefusalsExplainThemselves(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open+"  policies: [{name: closed, effect: deny}]")
	resp := g.Post(echo, withID(`"abc"`, h.Send("hi"))).Want(t, 403)
	h.Equal(t, "body", resp.Text(), `{"error":{"code":403,"docs_url":"`+g.URL+`/docs/errors/policy_violation",`+
		`"hint":"Policy 'closed' denied this request. Contact admin for access","message":"Request denied by policy",`+
		`"reason":"policy_violation"},"id":"abc","jsonrpc":"2.0"}`)
	h.Equal(t, "type", resp.Header.Get("Content-Type"), "application/json")
	h.Contains(t, g.Get(strings.TrimPrefix(resp.Text("error", "docs_url"), g.URL)).Want(t, 200).Body, "first that matches")
	h.Lacks(t, g.Post(echo+"message:send", h.Message("hi")).Want(t, 403, "policy_violation").Body, "jsonrpc")
}

func TestOneAuditLinePerRequest(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withJWT(issuer))
	allowed := g.Post(echo, h.RPC("SendMessage", h.Message("private words")), issuer.As("alice\n{}", h.Claims{"teams": "eng"}))
	g.Post(echo+"message:send?access_token=private", "{")
	g.Get(echo + cardPath)
	g.Get("/healthz")
	g.Stop()

	records := g.Records(0)
	h.Equal(t, "lines", len(records), 3)
	h.Equal(t, "level", records[0].Text("level"), "info")
	g.RecordOf(allowed).Want(t, "a2a.method", "POST", "a2a.protocol", "json-rpc", "a2a.target_agent", "echo", "a2a.operation", "message/send")
	records[1].Want(t, "a2a.protocol", "rest", "a2a.status", "block", "a2a.block_reason", "auth_required", "http.response.status_code", "401")
	records[2].Want(t, "a2a.protocol", "agent-card", "a2a.operation", "agent/card", "a2a.status", "allow", "decision", "ALLOW", "a2a.auth.scheme", "none")
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), "private")
}

func TestSamplingAndBodies(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open+`  policies: [{name: no-streams, effect: deny, conditions: {method: message/stream}}]
logging: {audit: {sampling_rate: 0, max_body_log_size: 200}}`)
	g.Post(echo, h.Send("hi")).Want(t, 200)
	g.Post(echo, h.RPC("message/stream", `{"configuration":{"pushNotificationConfig":{"url":"https://hooks.example","token":"hush"}},`+
		`"message":{"parts":[{"text":"words`+strings.Repeat(".", 200)+`tail"}]}}`)).Want(t, 403)
	g.Stop()
	h.Equal(t, "lines", len(g.Records(0)), 1)
	h.Contains(t, g.Stdout.String(), "words")
	h.Lacks(t, g.Stdout.String(), "hush", "tail")
}

// collector takes OTLP over HTTP, and keeps "trace id/span id" of the server spans and the logs.
type collector struct {
	mu          sync.Mutex
	spans, logs []string
	raw         strings.Builder
}

func (c *collector) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.raw.Write(body)
	var (
		traces tracepb.ExportTraceServiceRequest
		logs   logspb.ExportLogsServiceRequest
	)
	if r.URL.Path == "/v1/traces" && proto.Unmarshal(body, &traces) == nil {
		for _, span := range traces.GetResourceSpans()[0].GetScopeSpans()[0].GetSpans() {
			if span.GetKind().String() == "SPAN_KIND_SERVER" {
				c.spans = append(c.spans, hex.EncodeToString(span.GetTraceId())+"/"+hex.EncodeToString(span.GetSpanId()))
			}
		}
	}
	if r.URL.Path == "/v1/logs" && proto.Unmarshal(body, &logs) == nil {
		for _, record := range logs.GetResourceLogs()[0].GetScopeLogs()[0].GetLogRecords() {
			c.logs = append(c.logs, hex.EncodeToString(record.GetTraceId())+"/"+hex.EncodeToString(record.GetSpanId()))
		}
	}
}

func TestSpansAndLogsCarryTheAuditLinesIDs(t *testing.T) {
	t.Parallel()
	for _, byVariable := range []bool{false, true} {
		received := &collector{}
		server := httptest.NewServer(received)
		t.Cleanup(server.Close)
		config, env := "telemetry: {otlp: {endpoint: '"+server.URL+"'}}", "OTEL_SERVICE_NAME=edge-gateway"
		envs := []string{env}
		if byVariable {
			config, envs = "", append(envs, "OTEL_EXPORTER_OTLP_ENDPOINT="+server.URL)
		}
		g := h.Serve(t, agentBlock(h.NewAgent(t))+config, envs...)
		const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
		resp := g.Post(echo, h.Send("private words"), h.Bearer("private-token"), "Traceparent: 00-"+trace+"-00f067aa0ba902b7-00")
		g.Stop() // and so flush

		want := []string{trace + "/" + g.RecordOf(resp.Want(t, 200)).Text("span_id")}
		received.mu.Lock()
		h.Equal(t, "spans", received.spans, want)
		h.Equal(t, "logs", received.logs, want)
		h.Contains(t, received.raw.String(), "edge-gateway", "a2a.operation")
		h.Lacks(t, received.raw.String(), "private")
		received.mu.Unlock()
	}
}
