package tasks

import (
	"context"
	"time"
)

const (
	// A context's last use is written only when it has moved by this share of its life.
	touchShare = 100

	// Each statement removes a bounded number of rows, so that writers never wait long.
	sweepTasks = `DELETE FROM task_owners WHERE id IN (
		SELECT id FROM task_owners WHERE finished > 0 AND finished < $1 LIMIT 1000)`
	sweepContexts = `DELETE FROM context_owners WHERE used < $1 AND id IN (
		SELECT id FROM context_owners WHERE used < $1 AND NOT EXISTS (
			SELECT 1 FROM task_owners WHERE task_owners.context = context_owners.id AND finished = 0) LIMIT 1000)`
)

func (o *Owners) sweepRegularly() {
	for {
		life := o.lifetimes.Load()
		select {
		case <-o.ctx.Done():
			return
		case <-o.changed:
			continue
		case <-time.After(min(max(min(life.TTL, life.ContextTTL)/10, 100*time.Millisecond), time.Minute)):
		}
		if err := o.Settle(o.ctx); err != nil {
			o.warnOfSweep(err)
			continue
		}
		o.sweep(sweepTasks, life.TTL)
		o.sweep(sweepContexts, life.ContextTTL+life.ContextTTL/touchShare)
	}
}

func (o *Owners) sweep(statement string, life time.Duration) {
	for {
		ctx, cancel := context.WithTimeout(o.ctx, queryTimeout)
		removed, err := o.db.Exec(ctx, statement, time.Now().Add(-life).UnixMilli())
		cancel()
		o.warnOfSweep(err)
		if removed == 0 {
			return
		}
	}
}

func (o *Owners) warnOfSweep(err error) {
	if err != nil && o.ctx.Err() == nil {
		o.log.Warn("expired_owners_not_removed", "error", err)
	}
}
