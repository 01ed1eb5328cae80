// Package opencalls lists the calls that are open, on every replica.
//
// Each replica stores a list of its long calls, and renews it. The list of one that has
// crashed is soon ignored. No call waits for any of this.
package opencalls

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/store"
)

const (
	// maxShared of a replica's calls are shown to the others, the oldest first.
	maxShared = 2000
	// A list is stored again when it has changed, or is half as old as listLife.
	listLife     = 10 * time.Second
	maxTextBytes = 256
)

// Call is one that is open. Its texts are the caller's own.
type Call struct {
	RequestID string    `json:"request_id"`
	Replica   string    `json:"replica"`
	Started   time.Time `json:"started"`
	Agent     string    `json:"agent"`
	Operation string    `json:"operation"`
	Protocol  string    `json:"protocol"`
	Subject   string    `json:"subject,omitempty"`
	Email     string    `json:"email,omitempty"`
	EndUser   string    `json:"end_user,omitempty"`
	KeyID     string    `json:"key_id,omitempty"`
	Address   string    `json:"address"`
	Via       []string  `json:"via,omitempty"`
	TaskID    string    `json:"task_id,omitempty"`
}

// List is the calls of all replicas, the oldest first.
type List struct {
	Calls []Call `json:"calls"`
	// Omitted counts the calls that other replicas have beyond those that they share.
	Omitted int `json:"omitted,omitempty"`
}

// Lister knows one replica's calls. Only Share is for one goroutine.
type Lister struct {
	db      *store.DB
	table   *inflight.Calls
	replica string
	id      string

	shared   string
	sharedAt time.Time
}

// New returns the lister of a replica's table.
func New(db *store.DB, table *inflight.Calls, replica string) *Lister {
	return &Lister{db: db, table: table, replica: replica, id: rand.Text()}
}

// own returns this replica's calls that began before a time.
func (l *Lister) own(before time.Time) []Call {
	calls := []Call{}
	for _, open := range l.table.All() {
		if !open.Start.Before(before) {
			continue
		}
		call := Call{
			RequestID: open.RequestID, Replica: l.replica, Started: open.Start.UTC(), Agent: open.Agent, Operation: open.Operation, Protocol: open.Protocol,
			Subject: clip(open.Subject), Email: clip(open.Email), EndUser: clip(open.EndUser), KeyID: open.KeyID, Address: open.ClientAddress,
			Via: slices.Clone(open.Chain), TaskID: clip(open.TaskID),
		}
		if open.CallingAgent != "" {
			call.Via = []string{open.CallingAgent}
		}
		calls = append(calls, call)
	}
	slices.SortFunc(calls, byAge)
	return calls
}

func clip(text string) string { return text[:min(len(text), maxTextBytes)] }

func byAge(a, b Call) int {
	return cmp.Or(a.Started.Compare(b.Started), strings.Compare(a.RequestID, b.RequestID))
}

// Share stores the calls that have been open for more than a second, for the other replicas.
func (l *Lister) Share(ctx context.Context) error {
	now := time.Now()
	calls := l.own(now.Add(-time.Second))
	if len(calls) == 0 {
		return l.Withdraw(ctx)
	}
	encoded, err := json.Marshal(List{calls[:min(len(calls), maxShared)], max(len(calls)-maxShared, 0)})
	if err != nil || string(encoded) == l.shared && now.Sub(l.sharedAt) < listLife/2 {
		return err
	}
	_, err = l.db.Exec(ctx, `INSERT INTO open_calls (id, calls, expires) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET calls = $2, expires = $3`,
		l.id, string(encoded), now.Add(listLife).UnixMilli())
	if err == nil {
		l.shared, l.sharedAt = string(encoded), now
	}
	return err
}

// Withdraw removes what Share has stored, and the lists of replicas that have crashed.
func (l *Lister) Withdraw(ctx context.Context) error {
	if l.shared == "" {
		return nil
	}
	_, err := l.db.Exec(ctx, `DELETE FROM open_calls WHERE id = $1 OR expires < $2`, l.id, time.Now().UnixMilli())
	if err == nil {
		l.shared = ""
	}
	return err
}

// All returns this replica's calls and those that the others have shared. With an error, it still has the first.
func (l *Lister) All(ctx context.Context) (List, error) {
	now := time.Now()
	all := List{Calls: l.own(now)}
	err := l.db.Each(ctx, func(rows *sql.Rows) error {
		var encoded []byte
		var other List
		err := rows.Scan(&encoded)
		if err == nil {
			err = json.Unmarshal(encoded, &other)
		}
		all.Calls, all.Omitted = append(all.Calls, other.Calls...), all.Omitted+other.Omitted
		return err
	}, `SELECT calls FROM open_calls WHERE id <> $1 AND expires > $2`, l.id, now.UnixMilli())
	slices.SortFunc(all.Calls, byAge)
	return all, err
}
