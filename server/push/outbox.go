package push

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// notification is one row of the outbox.
type notification struct {
	number    int64
	mediaType string
	body      []byte
	received  time.Time
	failures  int
}

// Accept is AcceptAmong for an agent without aliases.
func (r *Relay) Accept(ctx context.Context, hook *Hook, mediaType string, body []byte) error {
	return r.AcceptAmong(ctx, hook, []string{hook.agent}, mediaType, body)
}

// AcceptAmong queues what the agent posted to hook. The aliases are as for tasks.Agent.Names. Its error is a refusal.
func (r *Relay) AcceptAmong(ctx context.Context, hook *Hook, aliases []string, mediaType string, body []byte) error {
	return r.AcceptFiltered(ctx, hook, aliases, mediaType, body, func(owners []string, held []byte) (Filtered, error) {
		restored, err := r.RestoreFor(ctx, owners, body)
		return Filtered{Bodies: [][]byte{restored}, Held: held}, err
	})
}

// Filtered is what a filter makes of a notification.
type Filtered struct {
	// Bodies are queued in their order, unless the filter fails.
	Bodies [][]byte
	// Held is stored for the filter of the hook's next notification, even if this one fails.
	Held []byte
}

// errOvertaken says that another notification of the hook was stored while this one was filtered.
var errOvertaken = errors.New("another notification came first")

// AcceptFiltered is AcceptAmong for one who decides what the webhook gets. Once body is known to be about the hook's
// task, filter returns what is queued for the caller with these auth.Caller.Owners. It must do what RestoreFor does.
// It runs again if another notification has changed what is held meanwhile.
func (r *Relay) AcceptFiltered(ctx context.Context, hook *Hook, aliases []string, mediaType string, body []byte, filter func(owners []string, held []byte) (Filtered, error)) error {
	const attempts = 16
	if err := r.checkTask(ctx, hook, aliases, body); err != nil {
		return err
	}
	ctx = hook.inTurn(ctx, fair.Notifications)
	for range attempts {
		filtered, failure := filter(hook.to.owners(), hook.to.Held)
		if _, refused := errors.AsType[*refusal.Error](failure); failure != nil && !refused {
			failure = refusal.Hinted(refusal.InvalidRequest, "Shorten the notification: %v", failure)
		}
		if failure != nil {
			if filtered.Bodies = nil; bytes.Equal(filtered.Held, hook.to.Held) {
				return failure
			}
		}
		if err := r.store(ctx, hook, mediaType, filtered); !errors.Is(err, errOvertaken) {
			return cmp.Or(refusal.OfStorage(err), failure)
		}
	}
	return refusal.Hinted(refusal.RateLimited, "Post the notifications of a task one at a time")
}

// store queues the bodies and keeps what is held, or does neither. With errOvertaken, the hook has what is held now.
func (r *Relay) store(ctx context.Context, hook *Hook, mediaType string, filtered Filtered) error {
	texts, total := make([]string, len(filtered.Bodies)), int64(0)
	for i, body := range filtered.Bodies {
		texts[i], total = base64.StdEncoding.EncodeToString(body), total+int64(len(body))
	}
	err := r.db.Write(ctx, func(tx *sql.Tx) error {
		if err := swapHeld(ctx, tx, hook, filtered.Held); err != nil {
			return err
		}
		for i, text := range texts {
			if err := r.enqueue(ctx, tx, hook, mediaType, text, int64(len(filtered.Bodies[i]))); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && len(texts) > 0 {
		r.backlog.add(int64(len(texts)), total)
		r.wakeDispatcher()
	}
	return err
}

func swapHeld(ctx context.Context, tx *sql.Tx, hook *Hook, held []byte) error {
	if held == nil && hook.to.Held == nil {
		return nil
	}
	result, err := tx.ExecContext(ctx, `UPDATE push_hooks SET held = $3 WHERE id = $1 AND held = $2`, hook.secret, string(hook.to.Held), string(held))
	if err != nil {
		return err
	}
	if changed, err := result.RowsAffected(); changed > 0 || err != nil {
		return err
	}
	return cmp.Or(tx.QueryRowContext(ctx, `SELECT NULLIF(held, '') FROM push_hooks WHERE id = $1`, hook.secret).Scan(&hook.to.Held), errOvertaken)
}

func (r *Relay) enqueue(ctx context.Context, tx *sql.Tx, hook *Hook, mediaType, text string, size int64) error {
	var number int64
	var ofHook, ofOwner amount
	var isFailing bool
	now := time.Now().UnixMilli()
	err := tx.QueryRowContext(ctx, `UPDATE push_hooks SET received = received + 1, queued = queued + 1, queued_bytes = queued_bytes + $2,
			due = CASE WHEN due = 0 THEN $3 ELSE due END WHERE id = $1 RETURNING received, queued, queued_bytes, failures > 0`,
		hook.secret, size, now).Scan(&number, &ofHook.count, &ofHook.bytes, &isFailing)
	if err != nil {
		return err
	}
	err = tx.QueryRowContext(ctx, `SELECT SUM(queued), SUM(queued_bytes) FROM push_hooks WHERE owner = $1 AND due > 0`,
		digest(string(hook.to.Owner))).Scan(&ofOwner.count, &ofOwner.bytes)
	if err != nil {
		return err
	}
	if !hasRoom(ofHook, ofOwner, r.backlog.with(size), isFailing) {
		return refusal.Hinted(refusal.RateLimited, "Wait before retrying: too many notifications wait for this webhook or its owner. This limit is fixed")
	}
	_, err = tx.ExecContext(ctx, `INSERT INTO push_outbox (hook, number, media_type, body, received) VALUES ($1, $2, $3, $4, $5)`,
		hook.secret, number, mediaType, text, now)
	return err
}

// checkTask holds the hook to one task. An agent often notifies before it has
// answered the send, and then the notification is the first to name the task.
func (r *Relay) checkTask(ctx context.Context, hook *Hook, aliases []string, body []byte) error {
	subject, err := a2a.SubjectOfNotification(body)
	if err != nil || subject.TaskID == "" {
		return err
	}
	call := &a2a.Call{Operation: a2a.Send, Tenant: hook.to.Tenant}
	if hook.task != "" {
		call.Operation, call.TaskID = a2a.GetTask, subject.TaskID
	}
	ownership, err := r.owners.FindAt(ctx, tasks.Agent{ID: hook.agent, Names: aliases}, hook.to.owners(), call)
	if err != nil {
		return refusal.OfStorage(err)
	}
	keys := ownership.TaskKeys(subject.TaskID)
	if hook.task == "" || slices.Contains(keys, hook.task) {
		if err = ownership.Learn(subject); err == nil {
			err = r.Bind(ctx, hook, ownership.TaskKey(subject.TaskID))
		}
	}
	if errors.Is(err, tasks.ErrTaken) || err == nil && !slices.Contains(keys, hook.task) {
		return refusal.Hinted(refusal.Forbidden, "Post only the notifications of the task that this URL was given for")
	}
	return refusal.OfStorage(err)
}

// first reads the notification that is next in line for a hook.
func (r *Relay) first(ctx context.Context, secret string) (*notification, error) {
	var next notification
	var body string
	var received int64
	err := r.db.QueryRow(ctx, `SELECT number, media_type, body, push_outbox.received, failures
		FROM push_outbox JOIN push_hooks ON hook = id WHERE hook = $1 ORDER BY number LIMIT 1`, secret).
		Scan(&next.number, &next.mediaType, &body, &received, &next.failures)
	if err != nil {
		return nil, err
	}
	next.received = time.UnixMilli(received)
	next.body, err = base64.StdEncoding.DecodeString(body)
	return &next, err
}

// remove takes a notification out of the queue, and lets the next one go.
func (r *Relay) remove(ctx context.Context, held lease, done *notification) error {
	r.backlog.add(-1, -int64(len(done.body)))
	return r.db.Write(ctx, func(tx *sql.Tx) error {
		result, err := tx.ExecContext(ctx, `UPDATE push_hooks SET queued = queued - 1, queued_bytes = queued_bytes - $3, failures = 0,
			due = CASE WHEN queued > 1 THEN $4 ELSE CAST(0 AS BIGINT) END WHERE id = $1 AND due = $2`, held.secret, held.until, len(done.body), time.Now().UnixMilli())
		if err != nil {
			return err
		}
		if changed, err := result.RowsAffected(); changed == 0 { // the lease ran out, and its new holder will finish
			return err
		}
		_, err = tx.ExecContext(ctx, `DELETE FROM push_outbox WHERE hook = $1 AND number = $2`, held.secret, done.number)
		return err
	})
}

// postpone gives the lease up, and has the queue tried again after wait.
// All failures share one turn at the database, so that a wave of them delays no delivery.
func (r *Relay) postpone(ctx context.Context, held lease, newFailures int, wait time.Duration) error {
	_, err := r.db.Exec(fair.As(ctx, fair.Deliveries, "failed"), `UPDATE push_hooks SET failures = failures + $3, due = $4 WHERE id = $1 AND due = $2`,
		held.secret, held.until, newFailures, time.Now().Add(wait).UnixMilli())
	return err
}
