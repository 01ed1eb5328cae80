package telemetry

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// disk takes bytes until its room is used up, each write after a delay.
type disk struct {
	sink
	room, writes atomic.Int64
	delay        time.Duration
}

func (d *disk) Write(p []byte) (int, error) {
	time.Sleep(d.delay)
	d.writes.Add(1)
	n, _ := d.sink.Write(p[:min(int64(len(p)), d.room.Load())])
	if d.room.Add(int64(-n)); n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func auditOnDisk(room int64, delay time.Duration) (*auditLog, *disk, *sink) {
	d, notes := &disk{delay: delay}, &sink{}
	d.room.Store(room)
	return newAuditLog(keepOpen{d}, nil, NewLogger(notes, slog.LevelInfo)), d, notes
}

func mustClose(t *testing.T, a *auditLog) {
	t.Helper()
	if err := a.close(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestLinesGoOutPromptlyAndInBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, d, _ := auditOnDisk(1<<20, 0)
		defer mustClose(t, a)
		a.write([]byte("first\n"))
		synctest.Wait()
		if d.String() != "first\n" {
			t.Errorf("an idle log held its line back: %q", d.String())
		}
		for range 100 {
			a.write([]byte("more\n"))
		}
		time.Sleep(5 * time.Millisecond)
		if lines := strings.Count(d.String(), "\n"); lines != 101 || d.writes.Load() != 2 {
			t.Errorf("%d lines in %d writes", lines, d.writes.Load())
		}
	})
}

func TestFullDiskIsReportedAndLeavesWholeLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, d, notes := auditOnDisk(6, 0)
		for _, line := range []string{"one\n", "two\n", "three\n", "four\n"} {
			a.write([]byte(line))
			time.Sleep(time.Second)
		}
		if log := notes.String(); strings.Count(log, `"level":"error"`) != 1 || !strings.Contains(log, "no space left") {
			t.Errorf("want one loud report, got %s", log)
		}
		d.room.Store(100)
		a.write([]byte("five\n"))
		mustClose(t, a)
		if d.String() != "one\ntwo\nfive\n" || a.lost.Load() != 2 || !strings.Contains(notes.String(), `"lost_total":2`) {
			t.Errorf("wrote %q, lost %d, logged %s", d.String(), a.lost.Load(), notes)
		}
	})
}

func TestATornLineDoesNotFollowIntoANewFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, full, _ := auditOnDisk(6, 0)
		a.write([]byte("one\ntwo\n"))
		synctest.Wait()
		var next sink
		a.reopen(func() (io.WriteCloser, error) { return keepOpen{&next}, nil })
		a.write([]byte("three\n"))
		mustClose(t, a)
		if full.String() != "one\ntw" || next.String() != "three\n" || a.lost.Load() != 1 {
			t.Errorf("wrote %q, then %q, and lost %d", full.String(), next.String(), a.lost.Load())
		}
	})
}

func TestSlowOutputLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, d, _ := auditOnDisk(1<<30, time.Second)
		line := []byte(strings.Repeat("x", 1<<20) + "\n")
		for range 12 {
			a.write(line)
		}
		mustClose(t, a)
		if len(d.String()) != 12*len(line) || a.lost.Load() != 0 {
			t.Errorf("wrote %d bytes, lost %d lines", len(d.String()), a.lost.Load())
		}
	})
}

func TestStuckOutputIsBoundedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, d, notes := auditOnDisk(1<<30, time.Hour)
		line := []byte(strings.Repeat("x", 1<<20) + "\n")
		start := time.Now()
		for range 20 {
			a.write(line)
			synctest.Wait()
		}
		if waited := time.Since(start); waited != stallTimeout || !strings.Contains(notes.String(), "stopped taking data") {
			t.Errorf("waited %s, logged %s", waited, notes)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := a.close(ctx); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "15 lines were lost, and up to 5 more") {
			t.Errorf("close: %v", err)
		}
		mustClose(t, a)
		if written := strings.Count(d.String(), "\n"); written != 5 || a.lost.Load() != 15 {
			t.Errorf("wrote %d lines, lost %d", written, a.lost.Load())
		}
	})
}

func TestAuditFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.log")
	run := func() string {
		b := newBench(t, Options{AuditOutput: path})
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				for range 50 {
					b.record(allowed)
				}
			})
		}
		wg.Wait()
		if onStdout := b.lines(); len(onStdout) > 0 {
			t.Errorf("%d lines on stdout", len(onStdout))
		}
		if b.record(allowed); b.dropped()["audit"] != 1 {
			t.Error("a record after Close was not counted as lost")
		}
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(content)
	}
	first := run()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v (%v)", info, err)
	}
	if err := os.WriteFile(path, []byte(first+`{"cut by a cra`), 0o600); err != nil {
		t.Fatal(err)
	}
	second, appended := strings.CutPrefix(run(), first+"{\"cut by a cra\n")
	if !appended || len(parseLines(t, first)) != 400 || len(parseLines(t, second)) != 400 {
		t.Error("want 400 lines from each run, around the half line")
	}

	_, err := NewRecorder(t.Context(), Options{AuditOutput: filepath.Join(path, "below")})
	if err == nil || !strings.Contains(err.Error(), "logging.audit.output") {
		t.Errorf("a path that cannot be opened: %v", err)
	}
}
