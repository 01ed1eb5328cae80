package connections

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestOneHTTP2ConnectionCannotOpenStreamsWithoutEnd(t *testing.T) {
	const limit, tries = 1, 3 * spare
	served, unblock := make(chan bool, tries), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			served <- true
			<-unblock
		}
	}))
	server.EnableHTTP2, server.Config.HTTP2 = true, &http.HTTP2Config{MaxConcurrentStreams: tries}
	server.Listener = Watch(server.Config, server.Listener, Options{Limit: limit, Log: slog.New(slog.DiscardHandler)})
	server.StartTLS()
	defer server.Close()
	defer close(unblock)
	get := func(path string) error {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+path, nil)
		resp, err := server.Client().Do(request)
		if err != nil {
			return err
		}
		return resp.Body.Close()
	}
	h.Must(t, get("/")) // the others share its connection

	held := 0
	for range tries {
		go func() {
			if get("/held") != nil {
				served <- false
			}
		}()
		if <-served {
			held++
		}
	}
	if held <= spare || held >= 2*(limit+spare) {
		t.Errorf("%d streams are held, want most but not all of %d", held, 2*(limit+spare))
	}
}
