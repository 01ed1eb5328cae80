package push

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	secretPrefix = "spr_"
	// maxHooks is how many different webhooks one task may have.
	maxHooks = 64
	// maxRestored bounds the lookups that one answer can cause.
	maxRestored = 4 * maxHooks
)

// Webhook is where one caller wants the notifications of a task.
type Webhook struct {
	URL           string `json:"url"`
	Token         string `json:"token,omitempty"`
	Authorization string `json:"authorization,omitempty"`
	Tenant        string `json:"tenant,omitempty"`
	// Owner is the caller's auth.Caller.Owner, and OwnerName what receivers are told.
	Owner     []byte `json:"owner"`
	OwnerName string `json:"owner_name"`
}

// Hook is a relay URL that stands for a Webhook.
type Hook struct {
	secret string
	agent  string
	task   string // a tasks.Claim.TaskKey, or "" until the task is known
	to     Webhook
	isNew  bool
}

// Path is what follows the gateway's address in the relay URL. It is a secret.
func (h *Hook) Path() string { return Prefix + h.secret }

// digest gives caller's text a fixed size. Nothing stays nothing.
func digest(text string) string {
	if text == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// Open returns the hook for the push config configID of task. Either may be "" as yet.
// With reuse, a task that has this very webhook keeps its hook, so that clients
// may repeat their config in every message.
func (r *Relay) Open(ctx context.Context, agent, task, configID string, to Webhook, reuse bool) (*Hook, error) {
	hook := &Hook{secret: secretPrefix + rand.Text(), agent: agent, task: task, to: to}
	webhook, _ := json.Marshal(to) // strings cannot fail
	return hook, refusal.OfStorage(r.db.Write(ctx, func(tx *sql.Tx) error {
		var count int
		var same string
		if task != "" {
			err := tx.QueryRowContext(ctx, `SELECT COUNT(*), COALESCE(MAX(CASE WHEN config = $2 AND webhook = $3 THEN id END), '')
				FROM push_hooks WHERE task = $1 AND revoked = 0`, task, digest(configID), string(webhook)).Scan(&count, &same)
			if err != nil {
				return err
			}
		}
		if reuse && same != "" {
			hook.secret = same
			return nil
		}
		if count >= maxHooks {
			return refusal.Hinted(refusal.InvalidRequest, "Delete a push config first: a task may have %d", maxHooks)
		}
		hook.isNew = true
		_, err := tx.ExecContext(ctx, `INSERT INTO push_hooks (id, agent, task, config, owner, webhook, created) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
			hook.secret, agent, task, digest(configID), digest(string(to.Owner)), string(webhook), time.Now().UnixMilli())
		return err
	}))
}

// Find returns the hook that a relay URL's last segment names, or nil if there is none that is in use.
func (r *Relay) Find(ctx context.Context, secret string) (*Hook, error) {
	if !isSecret.MatchString(secret) {
		return nil, nil
	}
	hook, revoked, err := r.load(ctx, secret)
	if revoked || errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return hook, refusal.OfStorage(err)
}

func (r *Relay) load(ctx context.Context, secret string) (_ *Hook, revoked bool, _ error) {
	hook := &Hook{secret: secret}
	var webhook []byte
	err := r.db.QueryRow(ctx, `SELECT agent, task, webhook, revoked = 1 FROM push_hooks WHERE id = $1`, secret).
		Scan(&hook.agent, &hook.task, &webhook, &revoked)
	if err == nil {
		err = json.Unmarshal(webhook, &hook.to)
	}
	if err != nil {
		return nil, false, err
	}
	return hook, revoked, nil
}

// Bind makes task the hook's own, unless it has one.
func (r *Relay) Bind(ctx context.Context, hook *Hook, task string) error {
	if hook.task != "" {
		return nil
	}
	return refusal.OfStorage(r.db.Write(ctx, func(tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `UPDATE push_hooks SET task = CASE WHEN task = '' THEN $2 ELSE task END WHERE id = $1 RETURNING task`,
			hook.secret, task).Scan(&hook.task)
	}))
}

// Confirm notes that the agent has stored the hook as configID, in the place of any other.
func (r *Relay) Confirm(ctx context.Context, hook *Hook, configID string) error {
	if configID == "" {
		return nil
	}
	_, err := r.db.Exec(ctx, `UPDATE push_hooks SET config = $3, revoked = CASE WHEN id = $1 THEN 0 ELSE 1 END
		WHERE task = $2 AND (id = $1 OR config = $3)`, hook.secret, hook.task, digest(configID))
	return refusal.OfStorage(err)
}

// Abandon ends a hook that the agent did not take, unless it was in use before.
func (r *Relay) Abandon(ctx context.Context, hook *Hook) {
	if hook.isNew {
		_, _ = r.db.Exec(ctx, `UPDATE push_hooks SET revoked = 1 WHERE id = $1`, hook.secret) // or it ends with its task
	}
}

// Revoke ends the hooks of a deleted push config. What they have queued is still delivered.
func (r *Relay) Revoke(ctx context.Context, task, configID string) error {
	_, err := r.db.Exec(ctx, `UPDATE push_hooks SET revoked = 1 WHERE task = $1 AND config = $2 AND config <> ''`, task, digest(configID))
	return refusal.OfStorage(err)
}

const secretPattern = secretPrefix + `[A-Z2-7]{26}`

var (
	isSecret = regexp.MustCompile(`^` + secretPattern + `$`)
	// relayURL allows for JSON writers that escape slashes.
	relayURL = regexp.MustCompile(`https?:\\?/\\?/[^"\s/]+(?:/[^"\s:]*)?/push\\?/(` + secretPattern + `)`)
)

// Restore puts the callers' own URLs back wherever an agent's answer shows relay URLs.
// A URL that passed the Checker needs no escaping in JSON.
func (r *Relay) Restore(ctx context.Context, answer []byte) ([]byte, error) {
	if !bytes.Contains(answer, []byte(secretPrefix)) {
		return answer, nil
	}
	matches := relayURL.FindAllSubmatchIndex(answer, maxRestored+1)
	if len(matches) > maxRestored { // or lookalikes in a caller's own text could push a real one past the bound
		return nil, fmt.Errorf("the answer shows more than %d relay URLs", maxRestored)
	}
	var restored []byte
	done := 0
	for _, match := range matches {
		hook, _, err := r.load(ctx, string(answer[match[2]:match[3]]))
		if errors.Is(err, sql.ErrNoRows) {
			continue
		}
		if err != nil {
			return nil, refusal.OfStorage(err)
		}
		restored, done = append(append(restored, answer[done:match[0]]...), hook.to.URL...), match[1]
	}
	return append(restored, answer[done:]...), nil
}
