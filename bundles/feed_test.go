package bundles

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

func newFeed(cfg config.Bundle, storageDir string) *Feed {
	return must(NewFeed(cfg, storageDir, nil, slog.New(slog.DiscardHandler)))
}

func TestPausesBackOffAndHaveJitter(t *testing.T) {
	const s = time.Second
	for interval, pauses := range map[time.Duration][]time.Duration{
		20 * s: {s, 2 * s, 4 * s, 8 * s, 16 * s, 20 * s, 20 * s},
		s / 2:  {s / 2, s, 2 * s, 4 * s, 5 * s, 5 * s},
	} {
		f, shortened := newFeed(config.Bundle{Name: "b", PollInterval: interval}, t.TempDir()), false
		wantPause := func(err error, most time.Duration) {
			before := time.Now()
			f.schedule(err)
			if f.due.Sub(before) < most*8/10 || time.Until(f.due) > most {
				t.Errorf("every %v: a pause of %v, want just under %v", interval, f.due.Sub(before), most)
			}
			shortened = shortened || f.due.Sub(before) < most*99/100
		}
		for range 2 {
			for _, pause := range pauses {
				wantPause(unavailable(errors.New("down")), pause)
			}
			wantPause(nil, interval)
		}
		if !shortened {
			t.Error("no pause had jitter")
		}
	}
}

func TestOddAnswersAreFailuresThatHoldNoSecret(t *testing.T) {
	for _, status := range []int{http.StatusFound, http.StatusNotModified, http.StatusNoContent, http.StatusOK} {
		source := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Location", "%zz?"+r.URL.RawQuery)
			w.WriteHeader(status)
		}))
		f := newFeed(config.Bundle{Name: "b", URL: source.URL + "?sig=hush"}, t.TempDir())
		if err := f.Pull(t.Context()); err == nil || strings.Contains(f.Status().LastError, "hush") {
			t.Errorf("HTTP %d: %v", status, err)
		}
		source.Close()
	}
}

func TestBundleThatCannotBeKeptIsReportedAndKeptLater(t *testing.T) {
	key, public := newKey(t)
	dir := t.TempDir()
	cfg := config.Bundle{Name: "b", Path: filepath.Join(dir, "b.tar.gz"), PublicKeys: []string{public}}
	must(0, must(Build(nil, "r", time.Now(), key)).Save(cfg.Path))
	f := newFeed(cfg, dir)
	must(0, os.MkdirAll(f.cache.archiveFile, 0o700)) // which is in the way
	must(0, f.Pull(t.Context()))
	b, _ := f.Candidates()
	f.Activate(b)
	if status := f.Status(); status.Revision != "r" || !strings.Contains(status.LastError, "cannot be kept") || must(f.cache.serial()) != b.Serial {
		t.Errorf("got %+v", status)
	}
	must(0, os.Remove(f.cache.archiveFile))
	must(0, f.Pull(t.Context()))
	if kept, _ := newFeed(cfg, dir).Candidates(); kept == nil || f.Status().LastError != "" {
		t.Errorf("got %+v", f.Status())
	}
}
