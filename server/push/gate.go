package push

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
)

// UseGate has gate asked before each delivery. If it refuses the hook as blocked, all that the hook has queued is
// dropped. Any other error holds the queue back for a moment. Call it before the first Use.
func (r *Relay) UseGate(gate func(context.Context, *Hook) error) { r.gate = gate }

// DropBlocked asks the gate about every queue now, so that what waits for a retry cannot outlast a short block.
func (r *Relay) DropBlocked(ctx context.Context) error {
	ctx = fair.As(ctx, fair.Sweeps, "blocked")
	var waiting []string
	err := r.db.Each(ctx, func(rows *sql.Rows) error {
		waiting = append(waiting, "")
		return rows.Scan(&waiting[len(waiting)-1])
	}, `SELECT id FROM push_hooks WHERE due > 0`)
	for i := 0; err == nil && i < len(waiting); i++ {
		var hook *Hook
		if hook, _, err = r.load(ctx, waiting[i]); err == nil {
			_, err = r.passGate(ctx, hook)
		}
	}
	return err
}

// passGate reports whether the hook's notifications may leave. Its error is the database's.
func (r *Relay) passGate(ctx context.Context, hook *Hook) (bool, error) {
	if r.gate == nil {
		return true, nil
	}
	refused := r.gate(ctx, hook)
	if refused == nil || refusal.From(refused).Reason != refusal.Blocked {
		return refused == nil, nil
	}
	return false, r.dropQueue(ctx, hook)
}

// dropQueue also ends the lease of an attempt that is under way, which then stores nothing.
func (r *Relay) dropQueue(ctx context.Context, hook *Hook) error {
	var dropped amount
	err := r.db.Write(ctx, func(tx *sql.Tx) error {
		err := tx.QueryRowContext(ctx, `SELECT queued, queued_bytes FROM push_hooks WHERE id = $1`, hook.secret).Scan(&dropped.count, &dropped.bytes)
		if err == nil {
			_, err = tx.ExecContext(ctx, `UPDATE push_hooks SET queued = 0, queued_bytes = 0, failures = 0, due = 0 WHERE id = $1`, hook.secret)
		}
		if err == nil {
			_, err = tx.ExecContext(ctx, `DELETE FROM push_outbox WHERE hook = $1`, hook.secret)
		}
		return err
	})
	if err != nil || dropped.count == 0 {
		return err
	}
	r.backlog.add(-dropped.count, -dropped.bytes)
	record := r.recorder.BeginEvent("push/deliver")
	record.Agent, record.Subject, record.Blocked, record.BlockReason = hook.agent, hook.to.OwnerName, true, string(refusal.Blocked)
	record.Reason = fmt.Sprintf("a block or a revoked key has dropped the webhook's queue of %d", dropped.count)
	r.recorder.End(record)
	return nil
}
