// Package mirror keeps a small table in memory, so that calls can read it without the database.
//
// A change is in force on its own gateway before Change returns, and on another after that one's next
// Refresh. The copy never goes back to an older state. While the database is gone, the last one stays.
package mirror

import (
	"context"
	"database/sql"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

// Table is the copy of one table. It is safe for concurrent use.
type Table[T any] struct {
	db      *store.DB
	name    string
	load    func(context.Context, store.Reader) (*T, error)
	current atomic.Pointer[T]

	// started counts the refreshes that have begun.
	started atomic.Int64
	// turn is held during a refresh, and guards the rest.
	turn    chan struct{}
	version int64
	failure error // of the last refresh
}

// Open reads the table with load, now and whenever it has changed.
func Open[T any](ctx context.Context, db *store.DB, name string, load func(context.Context, store.Reader) (*T, error)) (*Table[T], error) {
	t := &Table[T]{db: db, name: name, load: load, turn: make(chan struct{}, 1), version: -1}
	return t, t.Refresh(ctx)
}

// Get returns the copy, which is read-only.
func (t *Table[T]) Get() *T { return t.current.Load() }

// Refresh takes up every change that was committed before the call. All who wait meanwhile share one query.
func (t *Table[T]) Refresh(ctx context.Context) error {
	before := t.started.Load()
	select {
	case t.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-t.turn }()
	if t.started.CompareAndSwap(before, before+1) {
		t.failure = t.read(context.WithoutCancel(ctx)) // others get this result, and the database bounds its own time
	}
	return t.failure
}

func (t *Table[T]) read(ctx context.Context) error {
	var version int64
	err := t.db.QueryRow(ctx, `SELECT version FROM table_versions WHERE name = $1`, t.name).Scan(&version)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}
	if version == t.version {
		return nil
	}
	loaded, err := t.load(ctx, t.db.Each)
	if err == nil {
		t.current.Store(loaded)
		t.version = version
	}
	return err
}

// Change commits change, and puts it in force here.
func (t *Table[T]) Change(ctx context.Context, change func(*sql.Tx) error) error {
	err := t.db.Write(ctx, func(tx *sql.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, `INSERT INTO table_versions (name, version) VALUES ($1, 1)
			ON CONFLICT (name) DO UPDATE SET version = table_versions.version + 1`, t.name)
		return err
	})
	if err != nil {
		return err
	}
	return t.Refresh(context.WithoutCancel(ctx))
}

// Millis is a time as such tables hold it, where 0 is never.
func Millis(at time.Time) int64 {
	if at.IsZero() {
		return 0
	}
	return at.UnixMilli()
}

// Time is the reverse of Millis.
func Time(millis int64) time.Time {
	if millis == 0 {
		return time.Time{}
	}
	return time.UnixMilli(millis).UTC()
}
