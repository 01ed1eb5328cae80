package push

import (
	"context"
	"database/sql"
	"time"
)

const (
	// One caller's dead webhooks hold at most maxWorkersPerOwner of the workers.
	maxWorkers         = 64
	maxWorkersPerOwner = 8
	// leaseTime outlasts an attempt. After a crash, it is the wait before that attempt is made again.
	leaseTime = requestTimeout + 5*time.Second
	// pollInterval finds what other replicas have left.
	pollInterval = time.Second

	selectDue = `SELECT id, owner, due FROM (
		SELECT id, owner, due, ROW_NUMBER() OVER (PARTITION BY owner ORDER BY due) AS place FROM push_hooks WHERE due > 0 AND due <= $1
	) AS waiting WHERE place <= $2 ORDER BY place, due LIMIT $3`
)

// lease is the sole right to deliver from a hook's queue. It is held while the hook's due time is until.
type lease struct {
	secret, owner string
	until         int64
}

func (r *Relay) nudge() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *Relay) dispatch() {
	for failing := false; ; {
		err := r.startDue()
		if err != nil && !failing && r.ctx.Err() == nil {
			r.log.Warn("webhook_outbox_unreadable", "error", err)
		}
		failing = err != nil
		select {
		case <-r.ctx.Done():
			return
		case <-r.wake:
		case <-time.After(pollInterval):
		}
	}
}

func (r *Relay) startDue() error {
	var due []lease
	err := r.db.Each(r.ctx, func(rows *sql.Rows) error {
		var next lease
		err := rows.Scan(&next.secret, &next.owner, &next.until)
		due = append(due, next)
		return err
	}, selectDue, time.Now().UnixMilli(), maxWorkersPerOwner, 2*maxWorkers)
	if err != nil {
		return err
	}
	for _, seen := range due {
		if !r.takeWorker(seen.owner) {
			continue
		}
		held := lease{seen.secret, seen.owner, time.Now().Add(leaseTime).UnixMilli()}
		won, err := r.db.Exec(r.ctx, `UPDATE push_hooks SET due = $3 WHERE id = $1 AND due = $2`, seen.secret, seen.until, held.until)
		if won == 0 {
			r.returnWorker(seen.owner)
			if err != nil {
				return err
			}
			continue
		}
		r.running.Go(func() {
			defer r.nudge()
			defer r.returnWorker(held.owner)
			// The outcome is stored even when the relay is closing.
			if err := r.deliverFirst(context.WithoutCancel(r.ctx), held); err != nil {
				r.log.Warn("webhook_outbox_unwritable", "error", err)
			}
		})
	}
	return nil
}

func (r *Relay) takeWorker(owner string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.busy == maxWorkers || r.busyFor[owner] == maxWorkersPerOwner {
		return false
	}
	r.busy++
	r.busyFor[owner]++
	return true
}

func (r *Relay) returnWorker(owner string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.busy--
	if r.busyFor[owner]--; r.busyFor[owner] == 0 {
		delete(r.busyFor, owner)
	}
}
