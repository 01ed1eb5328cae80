package push

import (
	"context"
	"database/sql"
	"encoding/base64"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// What may wait for one hook, and for all the hooks of one caller.
const (
	maxQueued           = 256
	maxQueuedBytes      = 32 << 20
	maxQueuedPerOwner   = 10_000
	maxQueuedOwnerBytes = 256 << 20
)

// notification is one row of the outbox.
type notification struct {
	number    int64
	mediaType string
	body      []byte
	received  time.Time
	failures  int
}

// Accept queues what the agent posted to hook. Its error is a refusal.
func (r *Relay) Accept(ctx context.Context, hook *Hook, mediaType string, body []byte) error {
	if err := r.checkTask(ctx, hook, body); err != nil {
		return err
	}
	now := time.Now().UnixMilli()
	err := r.db.Write(ctx, func(tx *sql.Tx) error {
		var number, queued, size, ownersQueued, ownersSize int64
		err := tx.QueryRowContext(ctx, `UPDATE push_hooks SET received = received + 1, queued = queued + 1, queued_bytes = queued_bytes + $2,
			due = CASE WHEN due = 0 THEN $3 ELSE due END WHERE id = $1 RETURNING received, queued, queued_bytes`,
			hook.secret, len(body), now).Scan(&number, &queued, &size)
		if err != nil {
			return err
		}
		err = tx.QueryRowContext(ctx, `SELECT SUM(queued), SUM(queued_bytes) FROM push_hooks WHERE owner = $1 AND due > 0`,
			digest(string(hook.to.Owner))).Scan(&ownersQueued, &ownersSize)
		if err != nil {
			return err
		}
		if queued > maxQueued || queued > 1 && size > maxQueuedBytes || ownersQueued > maxQueuedPerOwner || ownersSize > maxQueuedOwnerBytes {
			return refusal.Hinted(refusal.RateLimited, "Wait before retrying: too many notifications wait for this webhook")
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO push_outbox (hook, number, media_type, body, received) VALUES ($1, $2, $3, $4, $5)`,
			hook.secret, number, mediaType, base64.StdEncoding.EncodeToString(body), now)
		return err
	})
	r.nudge()
	return refusal.OfStorage(err)
}

// checkTask holds the hook to one task. An agent often notifies before it has
// answered the send, and then the notification is the first to name the task.
func (r *Relay) checkTask(ctx context.Context, hook *Hook, body []byte) error {
	subject, err := a2a.SubjectOfNotification(body)
	if err != nil || subject.TaskID == "" {
		return err
	}
	call := &a2a.Call{Operation: a2a.Send, Tenant: hook.to.Tenant}
	if hook.task != "" {
		call.Operation, call.TaskID = a2a.GetTask, subject.TaskID
	}
	claim, err := r.owners.Find(ctx, hook.agent, string(hook.to.Owner), call)
	if err != nil {
		return refusal.OfStorage(err)
	}
	task := claim.TaskKey(subject.TaskID)
	if hook.task == "" || hook.task == task {
		if err = claim.Learn(subject); err == nil {
			err = r.Bind(ctx, hook, task)
		}
	}
	if errors.Is(err, tasks.ErrTaken) || err == nil && hook.task != task {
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
func (r *Relay) postpone(ctx context.Context, held lease, failures int, wait time.Duration) error {
	_, err := r.db.Exec(ctx, `UPDATE push_hooks SET failures = $3, due = $4 WHERE id = $1 AND due = $2`,
		held.secret, held.until, failures, time.Now().Add(wait).UnixMilli())
	return err
}
