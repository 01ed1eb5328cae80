// Package watch tells when a set of files has changed and come to rest.
//
// What counts is what a path leads to, so it makes no difference how a file was replaced:
// written in place, renamed over, deleted and created, or swapped behind a symbolic link.
// The system's events only prompt a look, and a slow timer stands in where there are none.
package watch

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// A change is taken once nothing has moved for debounce. If a file has shrunk or gone, which
	// is how a write or a copy looks when it is half done, that must last for debounceAfterLoss.
	debounce          = 200 * time.Millisecond
	debounceAfterLoss = 1500 * time.Millisecond
	// lookInterval is for file systems that send no events.
	lookInterval = 5 * time.Second
)

// Watcher follows the files of a State.
type Watcher struct {
	log  *slog.Logger
	news chan progress // holds the newest that Run has not taken yet

	// These belong to Run.
	progress
	events  *fsnotify.Watcher
	awaited string // the file whose writer was last reported
}

// progress is how the files were when they were last read, and when that last succeeded.
type progress struct{ read, inForce *State }

// New returns a watcher of the files that are in force.
func New(inForce *State, log *slog.Logger) *Watcher {
	return &Watcher{log: log, news: make(chan progress, 1), progress: progress{inForce, inForce}}
}

// Follow tells the watcher that the files were read again. From now on it watches the
// targets of read. Calls must not overlap.
func (w *Watcher) Follow(read, inForce *State) {
	select {
	case <-w.news:
	default:
	}
	w.news <- progress{read, inForce}
}

// Run calls changed whenever the files have come to rest in a state that was not read yet,
// until ctx is done.
func (w *Watcher) Run(ctx context.Context, changed func()) {
	var err error
	if w.events, err = fsnotify.NewWatcher(); err == nil {
		defer w.events.Close()
	} else {
		w.log.Warn("watch_degraded", "error", err, "interval", lookInterval.String())
	}
	seen, since := w.read, time.Now()
	for ctx.Err() == nil {
		now := w.read.Retake()
		if w.subscribe(now.folders) {
			now = now.Retake() // for what changed before the events began
		}
		if !now.Equal(seen) {
			seen, since = now, time.Now()
		}
		if now.Equal(w.read) {
			w.wait(ctx, lookInterval)
			continue
		}
		if len(w.news) == 0 && w.atRest(now, time.Since(since)) {
			w.read = now
			changed()
		}
		w.wait(ctx, debounce)
	}
}

func (w *Watcher) atRest(now *State, still time.Duration) bool {
	if still < debounce || still < debounceAfterLoss && now.lacksPartOf(w.inForce) {
		return false
	}
	file := now.BeingWritten(w.inForce)
	if file != "" && file != w.awaited {
		w.log.Info("reload_waiting", "reason", "a changed file is still open for writing", "file", file)
	}
	w.awaited = file
	return file == ""
}

// wait returns after pause, or sooner if there is a reason to look.
func (w *Watcher) wait(ctx context.Context, pause time.Duration) {
	var (
		events <-chan fsnotify.Event
		faults <-chan error
		soon   <-chan time.Time
	)
	if w.events != nil {
		events, faults = w.events.Events, w.events.Errors
	}
	due := time.After(pause)
	for {
		relevant := true // a fault means that events were lost
		select {
		case <-ctx.Done():
			return
		case <-due:
			return
		case <-soon:
			return
		case w.progress = <-w.news:
			return
		case err := <-faults:
			w.log.Debug("watch_fault", "error", err)
		case event := <-events: // a log in the same folder is written to all the time
			relevant = event.Has(fsnotify.Create|fsnotify.Remove|fsnotify.Rename) || w.read.real[event.Name]
		}
		if relevant && soon == nil { // however many events come, looks stay apart
			soon = time.After(debounce / 2)
		}
	}
}

// subscribe asks for the events of exactly these folders, and reports whether any is new. It asks
// again each time, since another folder may have taken a name. One that cannot be watched is left to the timer.
func (w *Watcher) subscribe(folders map[string]bool) (added bool) {
	if w.events == nil {
		return false
	}
	before := w.events.WatchList()
	for _, folder := range before {
		if !folders[folder] {
			_ = w.events.Remove(folder)
		}
	}
	for folder := range folders {
		if w.events.Add(folder) == nil && !slices.Contains(before, folder) {
			added = true
		}
	}
	return added
}
