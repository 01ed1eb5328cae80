//go:build slow

package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAStalledCollectorLosesOnlyWhatIsCounted(t *testing.T) {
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
