// Package push checks the webhooks that callers register, and can deliver to them.
//
// With the relay on, an agent never learns a webhook's URL: it gets a secret one
// of the gateway's, good for one task. A notification is on disk before the agent
// is told so. It then leaves through the address guard, in order, at least once,
// from one replica at a time; one that is given up on is recorded. Webhooks that
// fail or hang yield to those that work, for workers, memory and room in the queues.
package push

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/sweep"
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
	memory   *inflight.Memory
	gate     func(context.Context, *Hook) error // nil lets all pass

	wake    chan struct{}
	ctx     context.Context // ends with Close
	stop    context.CancelFunc
	started sync.Once
	running sync.WaitGroup

	secrets *secrets
	workers workers
	backlog backlog
	hooks   sweep.Sweep
}

// NewRelay returns a relay that delivers from its first Use until Close.
func NewRelay(db *store.DB, owners *tasks.Owners, recorder *telemetry.Recorder, log *slog.Logger) *Relay {
	r := &Relay{
		db: db, owners: owners, recorder: recorder, log: log, wake: make(chan struct{}, 1),
		memory: new(inflight.Memory), secrets: newSecrets(db), hooks: sweep.Sweep{Table: "push_hooks", Expired: hookExpired},
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	return r
}

// ShareMemory makes deliveries reserve their bytes from table, as calls do. Call it before the first Use.
func (r *Relay) ShareMemory(table *inflight.Table) { r.memory = &table.Memory }

// Use makes every later delivery, of queued notifications too, go by checker's settings.
func (r *Relay) Use(checker *Checker) {
	if previous := r.checker.Swap(checker); previous != nil {
		previous.client.CloseIdleConnections()
	}
	r.started.Do(func() {
		_ = r.secrets.load(r.ctx) // before the first notification; the dispatcher tries again, and logs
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

	hookExpired = `queued = 0 AND (revoked = 1 OR created < $1 AND NOT EXISTS (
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
	err := r.owners.Flush(fair.As(r.ctx, fair.Sweeps, ""))
	if err == nil {
		err = r.hooks.Run(r.ctx, r.db, now.Add(-orphanLife).UnixMilli())
	}
	if err != nil && r.ctx.Err() == nil {
		r.log.Warn("expired_webhooks_not_removed", "error", err)
	}
}
