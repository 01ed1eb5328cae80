package egress_test

import (
	"net/http"
	"sync"
	"testing"

	"github.com/sentinel/sentinel/server/egress"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestCallsShareAnHTTP2ConnectionUntilItIsFull(t *testing.T) {
	const calls, streams = 150, 100
	var (
		arrived, done sync.WaitGroup
		peers         sync.Map
	)
	arrived.Add(calls)
	server := h.NewUnstartedServer(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		peers.Store(r.RemoteAddr, true)
		arrived.Done()
		arrived.Wait()
	}))
	server.Config.Protocols, server.Config.HTTP2 = new(http.Protocols), &http.HTTP2Config{MaxConcurrentStreams: streams}
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	client := &http.Client{Transport: egress.TrustedHTTP2As(nil, nil), Timeout: h.Timeout}
	for range calls {
		done.Go(func() {
			req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, http.NoBody)
			resp, err := client.Do(req)
			if h.Equal(t, "error", err, nil); err == nil {
				_ = resp.Body.Close()
			}
		})
	}
	done.Wait()
	connections := 0
	for range peers.Range {
		connections++
	}
	h.Equal(t, "there are a few connections", 2 <= connections && connections < 10, true)
}
