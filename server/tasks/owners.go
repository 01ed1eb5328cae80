// Package tasks remembers who owns each task and context.
//
// An owner is on disk before the call that stores it returns, and never changes
// while its row lives. A live task never expires, nor does the context that it
// is in. An agent's aliases share their owners. The package supplies these facts; what
// follows from them is Rego's to say.
package tasks

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

const (
	cachedRows = 50_000
	// cacheLife bounds how long a replica can miss that another has finished a task.
	cacheLife = 10 * time.Minute
	// queryTimeout turns a database that hangs into one that fails.
	queryTimeout = 5 * time.Second
)

// row is the owner of a task or a context. Its id and owner are digests.
type row struct {
	id, owner string
	isContext bool
	context   string // of a task
	// stamp is when a task finished, or 0 while it is live, and when a context was last used.
	stamp int64
	// read is when a cached row came from the database.
	read int64
}

// replaces reports whether r may take the place of the row that is stored under its id.
func (r row) replaces(stored row) bool {
	return r.owner == stored.owner && r.stamp > stored.stamp && (r.isContext || stored.stamp == 0)
}

type rowsByID map[string]row

// Owners is the durable record of owners, behind a bounded cache.
type Owners struct {
	db        *store.DB
	stored    tables
	flushed   atomic.Bool
	log       *slog.Logger
	cache     *cache.Cache[row]
	lifetimes atomic.Pointer[config.Tasks]

	writes  chan *write
	changed chan struct{}
	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	running sync.WaitGroup
}

// NewOwners starts the writer and the sweeper. Close stops them.
func NewOwners(db *store.DB, lifetimes config.Tasks, log *slog.Logger) *Owners {
	o := &Owners{
		db: db, stored: tables{db}, log: log, writes: make(chan *write, maxBatch), changed: make(chan struct{}, 1),
		cache: cache.New[row](cachedRows, cacheLife, nil),
	}
	o.lifetimes.Store(&lifetimes)
	o.ctx, o.stop = context.WithCancel(context.Background())
	o.running.Go(o.writeBatches)
	o.running.Go(o.sweepRegularly)
	return o
}

// SetLifetimes changes when owners are forgotten, for the rows that exist too.
func (o *Owners) SetLifetimes(lifetimes config.Tasks) {
	o.lifetimes.Store(&lifetimes)
	select {
	case o.changed <- struct{}{}:
	default:
	}
}

// Close stops the background work. The database stays open.
func (o *Owners) Close() {
	o.stop()
	o.running.Wait()
	o.cache.Close()
}

// digest is a short, fixed-size name for a list of strings.
func digest(parts ...string) string {
	joined := make([]byte, 0, 256)
	for _, part := range parts {
		joined = append(binary.AppendUvarint(joined, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(joined)
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

// cached finds a row that the sweeper cannot have removed yet.
func (o *Owners) cached(id string) (row, bool) {
	found, ok := o.cache.Get(id)
	life := o.lifetimes.Load().TTL
	if found.isContext {
		life = o.lifetimes.Load().ContextTTL
	}
	// Another replica may have finished a live task as soon as it was read.
	return found, ok && time.Since(time.UnixMilli(cmp.Or(found.stamp, found.read))) < life
}

func (o *Owners) remember(r row) {
	r.read = time.Now().UnixMilli()
	o.cache.Set(r.id, r)
}

// find reads the tables through the cache. It adds to rows.
func (o *Owners) find(ctx context.Context, rows rowsByID, isContext bool, ids []string) error {
	var missing []string
	for _, id := range ids {
		if found, ok := o.cached(id); ok {
			rows[id] = found
		} else {
			missing = append(missing, id)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := o.Flush(ctx); err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	stored, err := o.stored.read(ctx, isContext, missing)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	for id, found := range stored {
		rows[id] = found
		o.remember(found)
	}
	return nil
}
