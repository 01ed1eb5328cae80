// Package push checks the webhooks that callers register, and can deliver to them.
//
// With the relay on, an agent never learns a webhook's URL: it gets a secret one
// of the gateway's, good for one task. A notification is on disk before the agent
// is told so. It then leaves through the address guard, in order, at least once,
// from one replica at a time; one that is given up on is recorded.
package push

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
)

// Prefix starts the path of every relay URL.
const Prefix = "/push/"

// Relay keeps the hooks and their queues. It runs whether or not new webhooks
// are relayed, because agents go on using the URLs that they were given.
type Relay struct {
	db       *store.DB
	owners   *tasks.Owners
	recorder *telemetry.Recorder
	log      *slog.Logger
	checker  atomic.Pointer[Checker]

	wake    chan struct{}
	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	started sync.Once
	running sync.WaitGroup

	mu      sync.Mutex
	busy    int
	busyFor map[string]int // by owner
}

// NewRelay returns a relay that delivers from its first Use until Close.
func NewRelay(db *store.DB, owners *tasks.Owners, recorder *telemetry.Recorder, log *slog.Logger) *Relay {
	r := &Relay{db: db, owners: owners, recorder: recorder, log: log, wake: make(chan struct{}, 1), busyFor: map[string]int{}}
	r.ctx, r.stop = context.WithCancel(context.Background())
	return r
}

// Use makes every later delivery, of queued notifications too, go by checker's settings.
func (r *Relay) Use(checker *Checker) {
	if previous := r.checker.Swap(checker); previous != nil {
		previous.client.CloseIdleConnections()
	}
	r.started.Do(func() {
		r.running.Go(r.dispatch)
		r.running.Go(r.sweepRegularly)
	})
}

// Close stops delivering. What is queued stays for the next start.
func (r *Relay) Close() {
	r.stop()
	r.running.Wait()
}

const (
	sweepInterval = time.Minute
	// orphanLife is how long a hook lives whose task has no known owner, or has not shown yet.
	orphanLife = 7 * 24 * time.Hour

	sweepHooks = `DELETE FROM push_hooks WHERE queued = 0 AND (revoked = 1 OR created < $1 AND NOT EXISTS (
		SELECT 1 FROM task_owners WHERE task_owners.id = push_hooks.task))`
)

func (r *Relay) sweepRegularly() {
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-time.After(sweepInterval):
			r.sweep(time.Now())
		}
	}
}

func (r *Relay) sweep(now time.Time) {
	err := r.owners.Settle(r.ctx)
	if err == nil {
		_, err = r.db.Exec(r.ctx, sweepHooks, now.Add(-orphanLife).UnixMilli())
	}
	if err != nil && r.ctx.Err() == nil {
		r.log.Warn("expired_webhooks_not_removed", "error", err)
	}
}
