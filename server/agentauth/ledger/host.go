package ledger

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxPendingHosts = 10_000
	maxHostsOfUser  = 100
	enrolmentLife   = time.Hour
)

// Key is an Ed25519 public key, or where to find one.
type Key struct {
	X          string `json:"x,omitzero"`
	Thumbprint string `json:"thumbprint,omitzero"`
	JWKSURL    string `json:"jwks_url,omitzero"`
	KeyID      string `json:"kid,omitzero"`
}

// Host is an installation of a client, which people know as a connected app.
type Host struct {
	ID      string    `json:"id"`
	Name    string    `json:"name"`
	Key     Key       `json:"key"`
	Status  Status    `json:"status"`
	Created time.Time `json:"created"`
	Changed time.Time `json:"changed"`

	// UserID is whom it is linked to, for as long as their tokens are of UserGeneration.
	UserID         string `json:"user_id,omitzero"`
	UserGeneration int64  `json:"user_generation,omitzero"`
	// Vouched is set once the operator has enrolled it, or has approved an autonomous agent of it.
	Vouched  bool     `json:"vouched,omitzero"`
	Defaults []Target `json:"defaults,omitzero"`
	// Enrolment is the digest of the token that gives it a key.
	Enrolment string `json:"enrolment,omitzero"`

	stored *Host // as the database has it
}

// Usable returns the refusal for a host that is not active.
func (h *Host) Usable() error {
	if h.Status == Active {
		return nil
	}
	return Refuse(refusal.Forbidden, "host_"+string(h.Status), "The host is %s", h.Status)
}

// lapses is when a host that never became active is deleted.
func (h *Host) lapses(pendingTTL time.Duration) (at time.Time, ever bool) {
	if h.Enrolment != "" {
		return h.Created.Add(enrolmentLife), true
	}
	return h.Changed.Add(pendingTTL), h.Status == Pending || h.Status == Rejected
}

func (l *Ledger) hosts(ctx context.Context, read reader, where string, args ...any) ([]*Host, error) {
	return documents(ctx, read, func(h *Host, _ int64) { h.stored = new(*h) }, `SELECT document, due FROM calling_hosts WHERE `+where, args...)
}

// Host returns the host with an id, or nil.
func (l *Ledger) Host(ctx context.Context, id string) (*Host, error) {
	return first(l.hosts(ctx, l.db.Each, `id = $1`, plainID(id)))
}

// Host returns the host with an id, or nil.
func (tx *Tx) Host(id string) (*Host, error) {
	return first(tx.ledger.hosts(tx.ctx, tx.each, `id = $1`, plainID(id)))
}

// HostWithKey returns the host with key's thumbprint, else the one with its JWKS URL, or nil.
func (l *Ledger) HostWithKey(ctx context.Context, key Key) (*Host, error) {
	return l.hostWithKey(ctx, l.db.Each, key)
}

func (l *Ledger) hostWithKey(ctx context.Context, read reader, key Key) (*Host, error) {
	host, err := first(l.hosts(ctx, read, `thumbprint = $1`, Digest(key.Thumbprint)))
	if host != nil || err != nil || key.JWKSURL == "" {
		return host, err
	}
	return first(l.hosts(ctx, read, `jwks_url = $1`, Digest(key.JWKSURL)))
}

// HostsOf lists the active hosts that are linked to a user.
func (l *Ledger) HostsOf(ctx context.Context, user string) ([]*Host, error) {
	return l.hostsOf(ctx, l.db.Each, user)
}

func (l *Ledger) hostsOf(ctx context.Context, read reader, user string) ([]*Host, error) {
	return l.hosts(ctx, read, `user_id = $1 AND status = 'active' ORDER BY id`, user)
}

// ActiveHosts lists up to limit of the active hosts whose ids follow after.
func (l *Ledger) ActiveHosts(ctx context.Context, after string, limit int) ([]*Host, error) {
	if plainID(after) != after {
		after = ""
	}
	return l.hosts(ctx, l.db.Each, `status = 'active' AND id > $1 ORDER BY id LIMIT $2`, after, limit)
}

// Introduce returns the host with a key, which is a new and pending one if there was none.
func (tx *Tx) Introduce(name string, key Key) (*Host, error) {
	if host, err := tx.ledger.hostWithKey(tx.ctx, tx.each, key); host != nil || err != nil {
		return host, err
	}
	if err := tx.makeRoomForHost(); err != nil {
		return nil, err
	}
	host := &Host{ID: newID("hst_"), Name: name, Key: key, Status: Pending, Created: tx.now}
	return host, tx.saveHost(host)
}

// makeRoomForHost drops the host that has waited longest, so that strangers cannot keep the queue full.
func (tx *Tx) makeRoomForHost() error {
	const waiting = `status = 'pending' AND enrolment IS NULL`
	if n, err := tx.count(`calling_hosts WHERE ` + waiting); err != nil || n < maxPendingHosts {
		return err
	}
	oldest, err := first(tx.ledger.hosts(tx.ctx, tx.each, waiting+` ORDER BY due LIMIT 1`))
	if err != nil {
		return err
	}
	if tx.now.Sub(oldest.Changed) < tx.ledger.cfg.ApprovalTTL {
		return overLimit("Try again later: %d hosts are waiting for approval", maxPendingHosts)
	}
	return tx.deleteHost(oldest)
}

// Invite makes a host that is active once someone gives it a key, with the token that this returns.
func (tx *Tx) Invite(name string, defaults []Target) (_ *Host, token string, _ error) {
	token = rand.Text()
	host := &Host{ID: newID("hst_"), Name: name, Status: Pending, Created: tx.now, Vouched: true, Defaults: defaults, Enrolment: Digest(token)}
	return host, token, tx.saveHost(host)
}

// Enrol spends an invitation's token.
func (tx *Tx) Enrol(token, name string, key Key) (*Host, error) {
	host, err := first(tx.ledger.hosts(tx.ctx, tx.each, `enrolment = $1 AND status = 'pending' AND due > $2`, Digest(token), tx.now.UnixMilli()))
	if err != nil {
		return nil, err
	}
	if host == nil {
		return nil, Refuse(refusal.AuthInvalid, "invalid_enrollment_token", "Ask the operator for a new token: this one is unknown, used or over an hour old")
	}
	// A client that was tried out before its enrolment has left a host that nobody approved.
	if stranger, err := tx.ledger.hostWithKey(tx.ctx, tx.each, key); err != nil {
		return nil, err
	} else if stranger != nil && (stranger.Status == Pending || stranger.Status == Rejected) {
		if err := tx.deleteHost(stranger); err != nil {
			return nil, err
		}
	}
	if host.Status, host.Enrolment = Active, ""; host.Name == "" {
		host.Name = name
	}
	return host, tx.RekeyHost(host, key)
}

// RekeyHost gives a host another key, which no other may have.
func (tx *Tx) RekeyHost(host *Host, key Key) error {
	other, err := tx.ledger.hostWithKey(tx.ctx, tx.each, Key{Thumbprint: key.Thumbprint})
	if err != nil {
		return err
	}
	if other != nil && other.ID != host.ID {
		return Refuse(refusal.Conflict, "host_exists", "Use a key that no other host has")
	}
	host.Key = key
	return tx.saveHost(host)
}

// EndHost revokes or rejects a host and all its agents, and returns how many those were.
func (tx *Tx) EndHost(host *Host, end Status) (agents int, _ error) {
	if host.Status.Final() {
		return 0, nil
	}
	live, err := tx.agents(`host_id = $1 AND status IN ('pending', 'active', 'expired')`, host.ID)
	for _, agent := range live {
		if err == nil {
			err = tx.EndAgent(agent, end)
		}
	}
	if host.Status = end; err != nil {
		return 0, err
	}
	return len(live), tx.saveHost(host)
}

// Revoke revokes the agent or the host with an id, if owns accepts that host. It returns the state that it is then in.
func (tx *Tx) Revoke(id string, owns func(*Host) bool) (Status, error) {
	agent, err := tx.Agent(id)
	if err != nil {
		return "", err
	}
	if agent != nil {
		id = agent.HostID
	}
	switch host, err := tx.Host(id); {
	case err != nil:
		return "", err
	case host == nil || !owns(host):
		return "", refusal.Hinted(refusal.NotFound, "No agent or host has this id")
	case agent != nil:
		err = tx.EndAgent(agent, Revoked)
		return agent.Status, err
	default:
		_, err = tx.EndHost(host, Revoked)
		return host.Status, err
	}
}

// link hands a host to a user. What its autonomous agents were granted ends.
func (tx *Tx) link(host *Host, user string, generation int64) error {
	if err := tx.makeRoomForLink(user, generation); err != nil {
		return err
	}
	host.UserID, host.UserGeneration, host.Vouched = user, generation, false
	live, err := tx.agents(`host_id = $1 AND status IN ('active', 'expired')`, host.ID)
	for _, agent := range live {
		if err == nil && agent.Mode == Autonomous {
			agent.UserID = user
			err = tx.EndAgent(agent, Claimed)
		}
	}
	return err
}

// makeRoomForLink revokes the hosts from before a revocation of the user's tokens. They would
// otherwise keep their places until they call, and the user is not shown them.
func (tx *Tx) makeRoomForLink(user string, generation int64) error {
	linked, err := tx.ledger.hostsOf(tx.ctx, tx.each, user)
	if err != nil {
		return err
	}
	kept := 0
	for _, host := range linked {
		if host.UserGeneration >= generation {
			kept++
		} else if _, err := tx.EndHost(host, Revoked); err != nil {
			return err
		}
	}
	if kept >= maxHostsOfUser {
		return overLimit("Revoke a connected app first: a person may have %d", maxHostsOfUser)
	}
	return nil
}

func (tx *Tx) saveHost(h *Host) error {
	h.Changed = tx.now
	due := int64(never)
	if at, ever := h.lapses(tx.ledger.cfg.PendingTTL); ever {
		due = at.UnixMilli()
	}
	digest := func(text string) any {
		if text == "" {
			return nil
		}
		return Digest(text)
	}
	tx.note("host", h.ID, h.changes()...)
	h.stored = new(*h)
	return tx.exec(`INSERT INTO calling_hosts (id, thumbprint, jwks_url, enrolment, user_id, status, due, document) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		ON CONFLICT (id) DO UPDATE SET thumbprint = $2, jwks_url = $3, enrolment = $4, user_id = $5, status = $6, due = $7, document = $8`,
		h.ID, digest(h.Key.Thumbprint), digest(h.Key.JWKSURL), optional(h.Enrolment), h.UserID, string(h.Status), due, encode(h))
}

func (tx *Tx) deleteHost(h *Host) error {
	agents, err := tx.ledger.agents(tx.ctx, tx.each, `host_id = $1`, h.ID)
	if err != nil {
		return err
	}
	for _, agent := range agents {
		tx.note("agent", agent.ID, "deleted")
	}
	tx.note("host", h.ID, "deleted")
	return tx.exec(`DELETE FROM calling_hosts WHERE id = $1`, h.ID)
}
