package push

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxHooks is how many different webhooks one task may have.
const maxHooks = 64

// Webhook is where one caller wants the notifications of a task.
type Webhook struct {
	URL           string `json:"url"`
	Token         string `json:"token,omitempty"`
	Authorization string `json:"authorization,omitempty"`
	Tenant        string `json:"tenant,omitempty"`
	// Version is the one in whose shape notifications are delivered, or "" for the agent's own.
	Version a2a.Version `json:"version,omitempty"`
	// Owner is the caller's auth.Caller.Owner, and OwnerName what receivers are told.
	Owner     []byte `json:"owner"`
	OwnerName string `json:"owner_name"`
	// FormerOwners are the rest of auth.Caller.Owners.
	FormerOwners []string `json:"former_owners,omitempty"`

	// Facts and Held are JSON for the filter of AcceptFiltered, or nil. They are no part of which webhook this is.
	Facts []byte `json:"-"`
	Held  []byte `json:"-"`
	// Parties is JSON for the gate of Relay.UseGate, or nil. It is no part of which webhook this is either.
	Parties []byte `json:"-"`
}

func (w Webhook) owners() []string { return append([]string{string(w.Owner)}, w.FormerOwners...) }

// Hook is a relay URL that stands for a Webhook.
type Hook struct {
	secret string
	agent  string
	task   string // a tasks.Ownership.TaskKey, or "" until the task is known
	to     Webhook
	isNew  bool
}

// Path is what follows the gateway's address in the relay URL. It is a secret.
func (h *Hook) Path() string { return Prefix + h.secret }

// Agent is the id of the agent that was given the hook.
func (h *Hook) Agent() string { return h.agent }

// Tenant is that of the call that registered the hook.
func (h *Hook) Tenant() string { return h.to.Tenant }

// Version is that of its Webhook.
func (h *Hook) Version() a2a.Version { return h.to.Version }

// Facts are those of its Webhook.
func (h *Hook) Facts() []byte { return h.to.Facts }

// Parties are those of its Webhook.
func (h *Hook) Parties() []byte { return h.to.Parties }

// OwnerName is that of its Webhook.
func (h *Hook) OwnerName() string { return h.to.OwnerName }

// inTurn puts database work under ctx in the fair queue of the hook's owner.
func (h *Hook) inTurn(ctx context.Context, kind fair.Kind) context.Context {
	return fair.As(ctx, kind, string(h.to.Owner))
}

// receiverOf is the same for the webhooks at one host, which tend to fail together.
func receiverOf(webhook string) string {
	if target, err := url.Parse(webhook); err == nil {
		webhook = strings.ToLower(target.Host)
	}
	return digest("//" + webhook)
}

// digest gives caller's text a fixed size. An empty text stays empty.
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
	hook := &Hook{agent: agent, task: task, to: to}
	ctx = hook.inTurn(ctx, fair.Webhooks)
	var err error
	if hook.secret, err = r.secrets.next(ctx); err != nil {
		return hook, refusal.OfStorage(err)
	}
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
			_, err := tx.ExecContext(ctx, `UPDATE push_hooks SET facts = $2, parties = $3 WHERE id = $1`, same, string(to.Facts), string(to.Parties))
			return err
		}
		if count >= maxHooks {
			return refusal.Hinted(refusal.InvalidRequest, "Delete a push config first: a task may have %d", maxHooks)
		}
		hook.isNew = true
		_, err := tx.ExecContext(ctx, `INSERT INTO push_hooks (id, agent, task, config, owner, webhook, created, receiver, facts, held, parties)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
			hook.secret, agent, task, digest(configID), digest(string(to.Owner)), string(webhook), time.Now().UnixMilli(), receiverOf(to.URL),
			string(to.Facts), string(to.Held), string(to.Parties))
		return err
	}))
}

// Find returns the hook that a relay URL's last segment names, or nil if there is none that is in use.
func (r *Relay) Find(ctx context.Context, secret string) (*Hook, error) {
	if !isSecret.MatchString(secret) {
		return nil, nil
	}
	hook, revoked, err := r.load(ctx, secret)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return nil, refusal.OfStorage(err)
	}
	if revoked {
		hook = nil
	}
	r.secrets.note(secret, hook != nil)
	return hook, nil
}

func (r *Relay) load(ctx context.Context, secret string) (_ *Hook, revoked bool, _ error) {
	hook := &Hook{secret: secret}
	var webhook []byte
	err := r.db.QueryRow(ctx, `SELECT agent, task, webhook, NULLIF(facts, ''), NULLIF(held, ''), NULLIF(parties, ''), revoked = 1 FROM push_hooks WHERE id = $1`, secret).
		Scan(&hook.agent, &hook.task, &webhook, &hook.to.Facts, &hook.to.Held, &hook.to.Parties, &revoked)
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
	return refusal.OfStorage(r.db.Write(hook.inTurn(ctx, fair.Webhooks), func(tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `UPDATE push_hooks SET task = CASE WHEN task = '' THEN $2 ELSE task END WHERE id = $1 RETURNING task`,
			hook.secret, task).Scan(&hook.task)
	}))
}

// Confirm notes that the agent has stored the hook as configID, in the place of any other.
func (r *Relay) Confirm(ctx context.Context, hook *Hook, configID string) error {
	if configID == "" {
		return nil
	}
	_, err := r.db.Exec(hook.inTurn(ctx, fair.Webhooks), `UPDATE push_hooks SET config = $3, revoked = CASE WHEN id = $1 THEN 0 ELSE 1 END
		WHERE task = $2 AND (id = $1 OR config = $3)`, hook.secret, hook.task, digest(configID))
	return refusal.OfStorage(err)
}

// Abandon ends a hook that the agent did not take, unless it was in use before.
func (r *Relay) Abandon(ctx context.Context, hook *Hook) {
	if hook.isNew {
		_, _ = r.db.Exec(hook.inTurn(ctx, fair.Webhooks), `UPDATE push_hooks SET revoked = 1 WHERE id = $1`, hook.secret) // or it ends with its task
	}
}

// Revoke ends the hooks of a deleted push config. What they have queued is still delivered.
func (r *Relay) Revoke(ctx context.Context, task, configID string) error {
	_, err := r.db.Exec(ctx, `UPDATE push_hooks SET revoked = 1 WHERE task = $1 AND config = $2 AND config <> ''`, task, digest(configID))
	return refusal.OfStorage(err)
}
