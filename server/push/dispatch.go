package push

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
)

const (
	// leaseTime outlasts an attempt. After a crash, it is the wait before that attempt is made again.
	leaseTime = requestTimeout + 5*time.Second
	// pollInterval finds what other replicas have left.
	pollInterval = time.Second

	// selectDue has first attempts before retries. Within each, callers take turns, and so do a caller's receivers.
	selectDue = `SELECT id, owner, receiver, due, retry = 1,
		COALESCE((SELECT octet_length(body) FROM push_outbox WHERE hook = chosen.id ORDER BY number LIMIT 1), 0)
	FROM (
		SELECT * FROM (
			SELECT id, owner, receiver, due, retry, ROW_NUMBER() OVER (PARTITION BY owner ORDER BY retry, turn, due) AS place FROM (
				SELECT id, owner, receiver, due, CASE WHEN failures > 0 THEN 1 ELSE 0 END AS retry,
					ROW_NUMBER() OVER (PARTITION BY owner, receiver ORDER BY failures > 0, due) AS turn
				FROM push_hooks WHERE due > 0 AND due <= $1
			) AS by_receiver WHERE turn <= $2
		) AS by_owner WHERE place <= $3 ORDER BY retry, place, due LIMIT $4
	) AS chosen ORDER BY retry, place, due`
)

// lease is the sole right to deliver from a hook's queue. It is held while the hook's due time is until.
type lease struct {
	secret, owner string
	until         int64
}

func (r *Relay) wakeDispatcher() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *Relay) dispatch() {
	ctx := fair.As(r.ctx, fair.Deliveries, "")
	for failing := false; ; {
		began := time.Now()
		due, err := r.readDue(ctx)
		// However long the queues are, looking through them takes half of a connection's time at most.
		rested := time.After(min(time.Since(began), pollInterval))
		if err == nil {
			err = errors.Join(r.start(ctx, due), r.secrets.load(ctx), r.backlog.count(ctx, r.db))
		}
		if err != nil && !failing && ctx.Err() == nil {
			r.log.Warn("webhook_outbox_unreadable", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
			<-rested
		case <-time.After(pollInterval):
		}
	}
}

func (r *Relay) readDue(ctx context.Context) (due []delivery, _ error) {
	err := r.db.Each(ctx, func(rows *sql.Rows) error {
		var next delivery
		err := rows.Scan(&next.secret, &next.owner, &next.receiver, &next.until, &next.isRetry, &next.bytes)
		next.bytes *= 2 // it is read as text, and then decoded
		due = append(due, next)
		return err
	}, selectDue, time.Now().UnixMilli(), maxWorkersPerReceiver, maxWorkersPerOwner, 4*maxWorkers)
	return due, err
}

func (r *Relay) start(ctx context.Context, due []delivery) error {
	var taken []*attempt
	for _, next := range due {
		if started := r.workers.take(ctx, next); started != nil {
			taken = append(taken, started)
		}
	}
	won, err := r.lease(ctx, taken)
	for _, started := range taken {
		if err != nil || !won[started] {
			r.workers.release(started)
			continue
		}
		r.running.Go(func() {
			defer r.wakeDispatcher()
			defer r.workers.release(started)
			if err := r.deliverFirst(started.ctx, started.delivery); err != nil {
				r.log.Warn("webhook_outbox_unwritable", "error", err)
			}
		})
	}
	return err
}

// lease takes, in one commit, the leases that no other replica has taken first.
func (r *Relay) lease(ctx context.Context, taken []*attempt) (won map[*attempt]bool, _ error) {
	if len(taken) == 0 {
		return nil, nil
	}
	won = map[*attempt]bool{}
	// One order everywhere, so that replicas cannot deadlock.
	slices.SortFunc(taken, func(a, b *attempt) int { return strings.Compare(a.secret, b.secret) })
	return won, r.db.WriteUnordered(ctx, func(tx *sql.Tx) error {
		until := time.Now().Add(leaseTime).UnixMilli()
		for _, next := range taken {
			err := tx.QueryRowContext(ctx, `UPDATE push_hooks SET due = $3 WHERE id = $1 AND due = $2 RETURNING due`,
				next.secret, next.until, until).Scan(&next.until)
			if won[next] = err == nil; err != nil && !errors.Is(err, sql.ErrNoRows) {
				return err
			}
		}
		return nil
	})
}
