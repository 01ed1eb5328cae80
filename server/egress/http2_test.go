package egress_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/sentinel/sentinel/server/egress"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestHTTP2GoesThroughTheGuard(t *testing.T) {
	n := serve(t, func(handler http.Handler) *httptest.Server {
		server := httptest.NewUnstartedServer(handler)
		server.Config.Protocols = new(http.Protocols)
		server.Config.Protocols.SetUnencryptedHTTP2(true)
		server.Start()
		return server
	}, func(http.ResponseWriter, *http.Request) {})
	transport := n.guard(egress.Rules{Exempt: []string{"agent.internal"}, PlainHTTP: egress.HTTPToExempt}).HTTP2()
	for address, blocked := range map[string]bool{"http://agent.internal": false, "https://private.example.com": true, "http://example.com": true} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, address, http.NoBody)
		h.Must(t, err)
		resp, err := transport.RoundTrip(req)
		if h.Equal(t, address+" is blocked", errors.Is(err, egress.ErrBlocked), blocked); !blocked {
			h.Must(t, err)
			h.Equal(t, "protocol", resp.ProtoMajor, 2)
			h.Must(t, resp.Body.Close())
		}
	}
	h.Equal(t, "dialled", n.dialled, []string{"10.1.2.3:80"})
}
