// Package registry keeps the agents that were registered at run time.
//
// A change is on disk before it is served, and is checked against the very
// entries that it then joins, on whichever replica it is made. An id is never
// used twice. The package knows what an entry may hold, and not who may write it.
package registry

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

const queryTimeout = 5 * time.Second

var errCrossed = errors.New("another replica changed the registry at the same time")

// Registry is the database's entries, and a copy of them in memory.
type Registry struct {
	db      *store.DB
	writing sync.Mutex
	current atomic.Pointer[snapshot]
}

type snapshot struct {
	version int64
	entries []Entry
}

// Open reads the entries.
func Open(ctx context.Context, db *store.DB) (*Registry, error) {
	r := &Registry{db: db}
	r.current.Store(&snapshot{version: -1})
	return r, r.Refresh(ctx)
}

// Entries lists the agents by slug, as they were last read. The list is read-only, and its version grows with each change.
func (r *Registry) Entries() (entries []Entry, version int64) {
	current := r.current.Load()
	return current.entries, current.version
}

// Refresh reads the entries again if they have changed.
func (r *Registry) Refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	// The version is read first, so that it never claims more than the entries hold.
	next := &snapshot{}
	if err := r.db.QueryRow(ctx, `SELECT version FROM registry_version`).Scan(&next.version); err != nil {
		return err
	}
	if next.version == r.current.Load().version {
		return nil
	}
	err := r.db.Each(ctx, func(rows *sql.Rows) error {
		var stored []byte
		next.entries = append(next.entries, Entry{})
		if err := rows.Scan(&stored); err != nil {
			return err
		}
		return json.Unmarshal(stored, &next.entries[len(next.entries)-1])
	}, `SELECT entry FROM registered_agents`)
	// Not ORDER BY, which follows PostgreSQL's locale.
	slices.SortFunc(next.entries, func(a, b Entry) int { return strings.Compare(a.Slug, b.Slug) })
	for err == nil {
		if current := r.current.Load(); current.version >= next.version || r.current.CompareAndSwap(current, next) {
			break
		}
	}
	return err
}

// Change stores the entry that decide returns under its id, or with remove deletes it.
// Decide sees all the entries, and is asked again if they change meanwhile. The error is a refusal.
func (r *Registry) Change(ctx context.Context, decide func(entries []Entry) (entry Entry, remove bool, err error)) error {
	const attempts = 8
	ctx = fair.As(ctx, fair.Registry, "") // changes take turns at the lock below
	r.writing.Lock()
	defer r.writing.Unlock()
	err := errCrossed
	for attempt := 0; attempt < attempts && errors.Is(err, errCrossed); attempt++ {
		if err = r.Refresh(ctx); err != nil {
			break
		}
		seen := r.current.Load()
		entry, remove, refused := decide(seen.entries)
		if refused != nil {
			return refused
		}
		err = r.commit(ctx, seen.version, &entry, remove)
	}
	if err == nil {
		err = r.Refresh(context.WithoutCancel(ctx))
	}
	if err != nil {
		return refusal.Caused(refusal.StorageUnavailable, err)
	}
	return nil
}

func (r *Registry) commit(ctx context.Context, seen int64, entry *Entry, remove bool) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return r.db.Write(ctx, func(tx *sql.Tx) error {
		err := tx.QueryRowContext(ctx, `UPDATE registry_version SET version = version + 1 WHERE version = $1 RETURNING version`, seen).Scan(&seen)
		if errors.Is(err, sql.ErrNoRows) {
			return errCrossed
		}
		if err == nil {
			_, err = tx.ExecContext(ctx, `DELETE FROM registered_agents WHERE id = $1`, entry.ID)
		}
		if err == nil && !remove {
			stored, _ := json.Marshal(entry) // strings and addresses cannot fail
			_, err = tx.ExecContext(ctx, `INSERT INTO registered_agents (id, slug, entry) VALUES ($1, $2, $3)`, entry.ID, entry.Slug, string(stored))
		}
		return err
	})
}
