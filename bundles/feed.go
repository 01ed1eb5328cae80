package bundles

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
)

// Status is what an operator is told of one configured bundle.
type Status struct {
	Name        string    `json:"name"`
	Revision    string    `json:"revision"`
	Serial      int64     `json:"serial"`
	ActivatedAt time.Time `json:"activated_at,omitzero"` // zero until a bundle is in force
	LastAttempt time.Time `json:"last_attempt,omitzero"`
	LastError   string    `json:"last_error,omitempty"` // "" once an attempt has succeeded
	Failures    uint64    `json:"failures"`             // since the start; it never falls
}

// Feed follows one configured bundle. What it pulls is only a candidate: its user
// compiles that, and then calls Activate or Refuse. It is safe for concurrent use.
type Feed struct {
	config config.Bundle
	keys   []*PublicKey
	client *http.Client
	cache  diskCache
	log    *slog.Logger

	mu      sync.Mutex
	held    download // the last good one
	offered download // what the source has, if that is another
	active  bool     // whether held is in force
	saved   bool     // whether held and its serial are in the disk cache
	floor   int64    // the lowest serial that is accepted
	due     time.Time
	backoff time.Duration
	status  Status
}

// download is a bundle and the ETag that it came with. The zero value stands for none.
type download struct {
	bundle *Bundle
	etag   string
}

func (e download) is(archive []byte) bool {
	return e.bundle != nil && bytes.Equal(e.bundle.archive, archive)
}

// NewFeed prepares a feed without contacting its source. It begins with what previous,
// which may be nil, has in force, or else with the kept copy: if its own keys verify that.
func NewFeed(cfg config.Bundle, storageDir string, previous *Feed, log *slog.Logger) (f *Feed, err error) {
	f = &Feed{config: cfg, cache: newDiskCache(storageDir, cfg.Name), log: log.With("bundle", cfg.Name)}
	if f.keys, err = ReadPublicKeys(cfg.PublicKeys); err != nil {
		return nil, err
	}
	roots, err := config.RootCAs(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	f.client = egress.Trusted(roots)
	if f.floor, err = f.cache.serial(); err != nil {
		return nil, err
	}
	if previous != nil {
		f.inherit(previous)
	}
	if !f.active {
		f.restore()
	}
	f.status.Name = cfg.Name
	return f, nil
}

func (f *Feed) inherit(previous *Feed) {
	previous.mu.Lock()
	defer previous.mu.Unlock()
	f.floor, f.status = max(f.floor, previous.floor), previous.status
	if !previous.active {
		return
	}
	if _, err := Verify(previous.held.bundle.archive, f.keys); err != nil {
		return
	}
	f.held, f.active, f.saved = previous.held, true, previous.saved
	if f.config.URL != previous.config.URL {
		f.held.etag = ""
	}
}

// restore takes the kept copy, which is trusted no more than a download.
func (f *Feed) restore() {
	archive, err := ReadArchive(f.cache.archiveFile)
	if err == nil {
		f.held.bundle, err = Verify(archive, f.keys)
	}
	if err == nil {
		err = f.checkSerial(f.held.bundle)
	}
	if err == nil {
		f.floor = f.held.bundle.Serial
		return
	}
	f.held = download{}
	if !errors.Is(err, fs.ErrNotExist) {
		f.log.Warn("bundle_copy_refused", "file", f.cache.archiveFile, "error", err)
	}
}

func (f *Feed) checkSerial(b *Bundle) error {
	switch {
	case b.Serial >= f.floor:
		return nil
	case b.Serial == 0:
		return fmt.Errorf("revision %q has no serial, and a bundle with one was active before; build it with 'sentinel bundle build'", b.Revision)
	default:
		return fmt.Errorf("revision %q has the serial %d, and %d was active before; to roll back, build the old policy again",
			b.Revision, b.Serial, f.floor)
	}
}

// Pull asks the source once. Only the ETag of the last good bundle is ever sent, so
// that a 304 cannot hide a failure.
func (f *Feed) Pull(ctx context.Context) error {
	f.mu.Lock()
	held := f.held
	f.mu.Unlock()

	archive, etag, err := f.fetch(ctx, held.etag)
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	found := download{held.bundle, etag}
	if err == nil && archive != nil && !held.is(archive) {
		found.bundle, err = Verify(archive, f.keys)
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	f.status.LastAttempt = time.Now()
	f.schedule(err)
	if err == nil {
		err = f.checkSerial(found.bundle)
	}
	switch {
	case err != nil:
		f.fail(err)
	case f.held.is(found.bundle.archive): // it may have been activated during the fetch
		f.held.etag, f.offered, f.status.LastError = etag, download{}, ""
		f.save()
	default:
		f.offered = found
	}
	return err
}

// Name is the bundle's name in the configuration.
func (f *Feed) Name() string { return f.config.Name }

// Candidates returns the newest verified bundle and the last good one. They are the same
// unless the feed has both, and nil if it has neither.
func (f *Feed) Candidates() (newest, lastGood *Bundle) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return cmp.Or(f.offered.bundle, f.held.bundle), cmp.Or(f.held.bundle, f.offered.bundle)
}

// Active reports whether a bundle of this feed is in force.
func (f *Feed) Active() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.active
}

// Activate notes that b, one of the candidates, goes into force, and keeps it. It reports whether b is new.
func (f *Feed) Activate(b *Bundle) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.active && b == f.held.bundle {
		return false
	}
	if b == f.offered.bundle {
		f.held, f.offered, f.status.LastError = f.offered, download{}, ""
	} else if b != f.held.bundle { // a later pull has overtaken it
		f.held = download{bundle: b}
	}
	f.active, f.saved, f.floor = true, false, max(f.floor, b.Serial)
	if f.offered.bundle != nil && f.checkSerial(f.offered.bundle) != nil {
		f.offered = download{}
	}
	f.status.Revision, f.status.Serial, f.status.ActivatedAt = b.Revision, b.Serial, time.Now()
	f.save()
	return true
}

// save does not hold back a bundle that cannot be kept, since it may withdraw someone's
// access. The next pull tries again.
func (f *Feed) save() {
	if !f.active || f.saved {
		return
	}
	err := f.cache.keep(f.held.bundle)
	if f.saved = err == nil; err != nil {
		f.fail(fmt.Errorf("the bundle is in force, but cannot be kept for a restart: %w", err))
	}
}

// Refuse notes that b, one of the candidates, does not compile. It stays a candidate,
// because a change to another bundle may be what it lacks.
func (f *Feed) Refuse(b *Bundle, cause error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.active || b != f.held.bundle {
		f.fail(fmt.Errorf("revision %q does not compile: %w", b.Revision, cause))
	}
}

// fail logs a fault once, however long it lasts.
func (f *Feed) fail(err error) {
	f.status.Failures++
	if text := err.Error(); text != f.status.LastError {
		f.status.LastError = text
		f.log.Error("bundle_failed", "error", text, "active", f.active, "active_revision", f.status.Revision)
	}
}

// Status tells how the feed is doing.
func (f *Feed) Status() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.status
}
