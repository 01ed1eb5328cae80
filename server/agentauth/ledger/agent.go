package ledger

import (
	"context"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxAgentsOfHost  = 500
	maxPendingOfHost = 25
)

// Mode says for whom an agent acts.
type Mode string

// The modes: for a user, or for itself.
const (
	Delegated  Mode = "delegated"
	Autonomous Mode = "autonomous"
)

// Agent is one conversation or job of a host, with a key and grants of its own.
type Agent struct {
	ID     string `json:"id"`
	HostID string `json:"host_id"`
	Name   string `json:"name"`
	Mode   Mode   `json:"mode"`
	Key    Key    `json:"key"`
	Status Status `json:"status"`
	// Outlived is set if its absolute lifetime revoked it.
	Outlived bool   `json:"outlived,omitzero"`
	UserID   string `json:"user_id,omitzero"`

	Created   time.Time `json:"created"`
	Activated time.Time `json:"activated,omitzero"`
	// Entered is when it reached its status.
	Entered time.Time `json:"entered"`
	Used    time.Time `json:"-"`

	Grants  []Grant  `json:"grants,omitzero"`
	Request *Request `json:"request,omitzero"`

	stored *Agent // as the database has it
}

// Usable returns the refusal for an agent that is not active.
func (a *Agent) Usable() error {
	switch {
	case a.Status == Active:
		return nil
	case a.Outlived:
		return Refuse(refusal.Forbidden, "absolute_lifetime_exceeded", "Register a new agent: this one has outlived agent_auth.absolute_lifetime")
	case a.Status == Expired:
		return Refuse(refusal.Forbidden, "agent_expired", "The agent has expired. Its host can reactivate it")
	default:
		return Refuse(refusal.Forbidden, "agent_"+string(a.Status), "The agent is %s", a.Status)
	}
}

func (a *Agent) remember() {
	a.stored = new(*a)
	a.stored.Grants, a.stored.stored = slices.Clone(a.Grants), nil
}

func (k Key) name() string { return Digest(k.X + " " + k.JWKSURL + " " + k.KeyID) }

// agents returns them as they are stored, whatever the time.
func (l *Ledger) agents(ctx context.Context, read reader, where string, args ...any) ([]*Agent, error) {
	return documents(ctx, read, func(a *Agent, used int64) {
		if used > 0 {
			a.Used = time.UnixMilli(used).UTC()
		}
		a.remember()
	}, `SELECT document, used FROM calling_agents WHERE `+where, args...)
}

func (tx *Tx) agents(where string, args ...any) ([]*Agent, error) {
	found, err := tx.ledger.agents(tx.ctx, tx.each, where, args...)
	for _, agent := range found {
		if err == nil {
			err = tx.applyClocks(agent)
		}
	}
	return found, err
}

// present reads agents as they are now. It stores each expiry, so that a longer lifetime in a later configuration cannot undo it.
func (l *Ledger) present(ctx context.Context, where string, args ...any) ([]*Agent, error) {
	found, err := l.agents(ctx, l.db.Each, where, args...)
	if err != nil || !slices.ContainsFunc(found, func(a *Agent) bool { return l.age(a, time.Now()) }) {
		return found, err
	}
	err = l.Change(ctx, byClock, func(tx *Tx) (err error) {
		found, err = tx.agents(where, args...)
		return err
	})
	return found, err
}

// Agent returns the agent with an id, or nil.
func (l *Ledger) Agent(ctx context.Context, id string) (*Agent, error) {
	return first(l.present(ctx, `id = $1`, plainID(id)))
}

// Agent returns the agent with an id, or nil.
func (tx *Tx) Agent(id string) (*Agent, error) { return first(tx.agents(`id = $1`, plainID(id))) }

// AgentsOf lists a host's agents that have not been revoked or rejected, the last used first.
func (l *Ledger) AgentsOf(ctx context.Context, host string) ([]*Agent, error) {
	return l.present(ctx, `host_id = $1 AND status NOT IN ('revoked', 'rejected') ORDER BY used DESC, id`, host)
}

// Touch restarts an agent's session clock. It writes so seldom that the clock may run a hundredth short.
func (l *Ledger) Touch(ctx context.Context, a *Agent) error {
	now := time.Now()
	if now.Sub(a.Used) < l.cfg.SessionTTL/100 {
		return nil
	}
	a.Used = now.UTC().Truncate(time.Millisecond)
	_, err := l.db.Exec(ctx, `UPDATE calling_agents SET used = $2 WHERE id = $1`, a.ID, now.UnixMilli())
	return refusal.OfStorage(err)
}

// Register returns the host's agent with this key. If there was none it is new, and has no status yet.
func (tx *Tx) Register(host *Host, name string, mode Mode, key Key) (*Agent, error) {
	if known, err := first(tx.agents(`host_id = $1 AND key_name = $2`, host.ID, key.name())); known != nil || err != nil {
		return known, err
	}
	return &Agent{ID: newID("agt_"), HostID: host.ID, Name: name, Mode: mode, Key: key, Created: tx.now}, tx.makeRoomForAgent(host)
}

// makeRoomForAgent drops an agent that can do nothing, and never one that can.
func (tx *Tx) makeRoomForAgent(host *Host) error {
	if n, err := tx.count(`calling_agents WHERE host_id = $1`, host.ID); err != nil || n < maxAgentsOfHost {
		return err
	}
	idle, err := first(tx.agents(`host_id = $1 AND status NOT IN ('active', 'pending') ORDER BY due LIMIT 1`, host.ID))
	if err != nil {
		return err
	}
	if idle == nil {
		return overLimit("Revoke an agent first: a host may have %d", maxAgentsOfHost)
	}
	return tx.deleteAgent(idle)
}

// RekeyAgent gives an agent another key, which no other of its host may have.
func (tx *Tx) RekeyAgent(a *Agent, key Key) error {
	if n, err := tx.count(`calling_agents WHERE host_id = $1 AND key_name = $2 AND id <> $3`, a.HostID, key.name(), a.ID); err != nil {
		return err
	} else if n > 0 {
		return Refuse(refusal.Conflict, "agent_exists", "Use a key that no other agent of the host has")
	}
	a.Key = key
	return tx.saveAgent(a)
}

// EndAgent takes an agent to a final state, unless it is in one.
func (tx *Tx) EndAgent(a *Agent, end Status) error {
	if a.Status.Final() {
		return nil
	}
	a.end(end, tx.now)
	return tx.saveAgent(a)
}

func (a *Agent) end(status Status, now time.Time) {
	a.Status, a.Entered, a.Request = status, now, nil
	for i := range a.Grants {
		if grant := &a.Grants[i]; grant.Status != Denied {
			grant.Status, grant.Reason = Denied, "The agent is "+string(status)
		}
	}
}

func (tx *Tx) saveAgent(a *Agent) error {
	code := ""
	if a.Request != nil {
		code = a.Request.UserCode
	}
	tx.note("agent", a.ID, a.changes()...)
	a.remember()
	return tx.exec(`INSERT INTO calling_agents (id, host_id, key_name, user_code, status, used, due, document) VALUES ($1, $2, $3, $4, $5, 0, $6, $7)
		ON CONFLICT (id) DO UPDATE SET key_name = $3, user_code = $4, status = $5, due = $6, document = $7`,
		a.ID, a.HostID, a.Key.name(), optional(code), string(a.Status), tx.ledger.due(a).UnixMilli(), encode(a))
}

func (tx *Tx) deleteAgent(a *Agent) error {
	tx.note("agent", a.ID, "deleted")
	return tx.exec(`DELETE FROM calling_agents WHERE id = $1`, a.ID)
}
