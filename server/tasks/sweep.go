package tasks

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/sweep"
)

const (
	// A context's last use is written only when it has moved by this share of its life.
	touchShare = 100

	// The index holds only finished tasks, so this reads no row that it leaves.
	sweepTasks = `DELETE FROM task_owners WHERE id IN (
		SELECT id FROM task_owners WHERE finished > 0 AND finished < $1 LIMIT 500)`
	contextExpired = `used < $1 AND NOT EXISTS (SELECT 1 FROM task_owners WHERE task_owners.context = context_owners.id AND finished = 0)`
	sharedExpired  = `since < $1 AND NOT EXISTS (SELECT 1 FROM context_owners WHERE context_owners.id = shared_contexts.id)`
)

func (o *Owners) sweepRegularly() {
	ctx := fair.As(o.ctx, fair.Sweeps, "")
	contexts := sweep.Sweep{Table: "context_owners", Time: "used", Expired: contextExpired}
	sends := sweep.Sweep{Table: "unanswered_sends", Expired: "sent < $1"}
	shared := sweep.Sweep{Table: "shared_contexts", Expired: sharedExpired}
	bindings := sweep.Sweep{Table: "instance_bindings", Expired: bindingExpired}
	ago := func(life time.Duration) int64 { return time.Now().Add(-life).UnixMilli() }
	for {
		life := o.lifetimes.Load()
		select {
		case <-o.ctx.Done():
			return
		case <-o.changed:
			continue
		case <-time.After(min(max(min(life.TTL, life.ContextTTL)/10, 100*time.Millisecond), time.Minute)):
		}
		if err := o.Flush(ctx); err != nil {
			o.warnOfSweep(err)
			continue
		}
		o.warnOfSweep(o.sweepTasks(ctx, ago(life.TTL)))
		o.warnOfSweep(contexts.Run(ctx, o.db, ago(life.ContextTTL+life.ContextTTL/touchShare)))
		o.warnOfSweep(sends.Run(ctx, o.db, ago(life.TTL)))
		o.warnOfSweep(shared.Run(ctx, o.db, ago(life.TTL)))
		o.warnOfSweep(bindings.Run(ctx, o.db, ago(life.TTL)))
	}
}

func (o *Owners) sweepTasks(ctx context.Context, cutoff int64) error {
	for {
		if removed, err := o.db.Exec(ctx, sweepTasks, cutoff); removed == 0 {
			return err
		}
	}
}

func (o *Owners) warnOfSweep(err error) {
	if err != nil && o.ctx.Err() == nil {
		o.log.Warn("expired_owners_not_removed", "error", err)
	}
}
