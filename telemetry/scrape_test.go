package telemetry

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// stalledScraper takes no byte of its answer until it is released.
type stalledScraper struct {
	http.ResponseWriter
	arrive  func()
	release <-chan struct{}
}

func (s stalledScraper) Write(p []byte) (int, error) {
	s.arrive()
	<-s.release
	return len(p), nil
}

func TestScrapesAtOnceAreBounded(t *testing.T) {
	_, handler, err := newScrapeTarget(slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	scrape := func(w http.ResponseWriter) {
		handler.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	}
	var arrived, ended sync.WaitGroup
	release := make(chan struct{})
	for range maxScrapes {
		arrived.Add(1)
		ended.Go(func() { scrape(stalledScraper{httptest.NewRecorder(), sync.OnceFunc(arrived.Done), release}) })
	}
	arrived.Wait()
	beyond, afterwards := httptest.NewRecorder(), httptest.NewRecorder()
	scrape(beyond)
	close(release)
	ended.Wait()
	if scrape(afterwards); beyond.Code != http.StatusServiceUnavailable || afterwards.Code != http.StatusOK {
		t.Errorf("one too many got %d, and one afterwards %d", beyond.Code, afterwards.Code)
	}
}
