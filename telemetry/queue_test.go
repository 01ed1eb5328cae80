package telemetry

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	logsvc "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	tracesvc "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"
)

func wantDropped(t *testing.T, b *bench, records int64) {
	t.Helper()
	if got := b.dropped(); got["traces"] != records || got["logs"] != records {
		t.Errorf("dropped %v, want %d of each signal: %s", got, records, &b.notes)
	}
}

func rejecting(items int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var answer proto.Message = &tracesvc.ExportTraceServiceResponse{
			PartialSuccess: &tracesvc.ExportTracePartialSuccess{RejectedSpans: items, ErrorMessage: "note\n(1 spans rejected)"},
		}
		if strings.HasSuffix(r.URL.Path, "logs") {
			answer = &logsvc.ExportLogsServiceResponse{PartialSuccess: &logsvc.ExportLogsPartialSuccess{RejectedLogRecords: items, ErrorMessage: "note"}}
		}
		body, _ := proto.Marshal(answer)
		w.Header().Set("Content-Type", "application/x-protobuf")
		_, _ = w.Write(body)
	}
}

func TestWhatACollectorRefusesIsCounted(t *testing.T) {
	setEnv(t, "BSP_SCHEDULE_DELAY=3600000 BLRP_SCHEDULE_DELAY=3600000", "") // one batch, at the close
	for name, tc := range map[string]struct {
		answer  http.HandlerFunc
		dropped int64
	}{
		"all":             {http.NotFound, 5},
		"some":            {rejecting(2), 2},
		"more than sent":  {rejecting(99), 5},
		"none, but warns": {rejecting(0), 0},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(tc.answer)
			defer server.Close()
			b := newBench(t, Options{OTLPEndpoint: server.URL})
			for range 5 {
				b.record(forwarded(http.StatusOK))
			}
			b.lines()
			wantDropped(t, b, tc.dropped)
		})
	}
}

func TestAQueueThatOverflowsKeepsWholeRecordsAndCountsTheRest(t *testing.T) {
	setEnv(t, "BSP_MAX_QUEUE_SIZE=8 BSP_MAX_EXPORT_BATCH_SIZE=4 BLRP_MAX_QUEUE_SIZE=8 BLRP_MAX_EXPORT_BATCH_SIZE=4", "")
	c := newCollector(t, protocolGRPC)
	b := newBench(t, Options{OTLPEndpoint: c.url, OTLPProtocol: protocolGRPC})
	const total = 3000
	for range total - 1 {
		b.record(forwarded(http.StatusOK))
	}
	b.lines()
	b.record(forwarded(http.StatusOK)) // too late
	dropped := b.dropped()
	if len(c.spans) != spansPerRecord*int(total-dropped["traces"]) || len(c.logs) != int(total-dropped["logs"]) || len(c.logs) < 8 {
		t.Errorf("%d spans and %d logs, dropped %v", len(c.spans), len(c.logs), dropped)
	}
}
