// Package ledger is the store of Agent Auth's hosts, calling agents, grants, jobs and passkeys.
//
// It holds public keys and digests, and no secret. Expiry has been applied to all that it
// returns. A change is atomic, is serialised across replicas,
// and is reported once it is committed. A final state is never left. Its errors are refusals.
package ledger

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// byClock is the actor that events name for an expiry.
const byClock = "clock"

// Event is a change of state.
type Event struct {
	By, Kind, ID string
	// What says in words what changed. It holds none of a client's text.
	What string
}

// Ledger is the Agent Auth tables of a database, with one configuration's lifetimes.
type Ledger struct {
	db     *store.DB
	cfg    *config.AgentAuth
	report func(Event)
}

// New returns the ledger in db.
func New(db *store.DB, cfg *config.AgentAuth, report func(Event)) *Ledger {
	return &Ledger{db, cfg, report}
}

// Tx is a change in progress.
type Tx struct {
	ledger *Ledger
	ctx    context.Context
	sql    *sql.Tx
	now    time.Time
	by     string
	events []Event
}

// Change commits what change does, as the work of by.
func (l *Ledger) Change(ctx context.Context, by string, change func(*Tx) error) error {
	tx := &Tx{ledger: l, ctx: ctx, by: by}
	err := l.db.Write(ctx, func(inner *sql.Tx) error {
		tx.sql, tx.now = inner, time.Now().UTC().Truncate(time.Millisecond)
		return change(tx)
	})
	if err != nil {
		return refusal.OfStorage(err)
	}
	for _, event := range tx.events {
		l.report(event)
	}
	return nil
}

func (tx *Tx) note(kind, id string, changes ...string) {
	if len(changes) > 0 {
		tx.events = append(tx.events, Event{tx.by, kind, id, strings.Join(changes, "; ")})
	}
}

func (tx *Tx) exec(query string, args ...any) error {
	_, err := tx.sql.ExecContext(tx.ctx, query, args...)
	return err
}

func (tx *Tx) count(query string, args ...any) (n int, err error) {
	err = tx.sql.QueryRowContext(tx.ctx, `SELECT COUNT(*) FROM `+query, args...).Scan(&n)
	return n, err
}

// reader runs a query, inside a transaction or not.
type reader func(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error

func (tx *Tx) each(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	return store.EachIn(ctx, tx.sql, scan, query, args...)
}

// documents decodes the first column of each row, and hands the second, a number, to complete.
func documents[T any](ctx context.Context, read reader, complete func(*T, int64), query string, args ...any) (found []*T, _ error) {
	err := read(ctx, func(rows *sql.Rows) error {
		var document string
		var number int64
		next := new(T)
		if err := rows.Scan(&document, &number); err != nil {
			return err
		}
		if err := json.Unmarshal([]byte(document), next); err != nil {
			return err
		}
		complete(next, number)
		found = append(found, next)
		return nil
	}, query, args...)
	return found, refusal.OfStorage(err)
}

func first[T any](found []*T, err error) (*T, error) {
	if len(found) == 0 || err != nil {
		return nil, err
	}
	return found[0], nil
}

func encode(document any) string {
	encoded, _ := json.Marshal(document) // these types, and values that came from JSON, cannot fail
	return string(encoded)
}

// optional makes "" a NULL, of which a unique column may have many.
func optional(text string) sql.NullString { return sql.NullString{String: text, Valid: text != ""} }

// Digest stands for a text that is secret, or that a database might not take.
func Digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

const idLength = 26

func newID(prefix string) string { return prefix + strings.ToLower(rand.Text()) }

// plainID is id if newID could have made it, and otherwise one that nothing has.
func plainID(id string) string {
	if len(id) != len("agt_")+idLength || strings.Trim(id, "abcdefghijklmnopqrstuvwxyz234567_") != "" {
		return "none"
	}
	return id
}
