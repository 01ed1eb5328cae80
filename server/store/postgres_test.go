//go:build replicas

package store_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestReplicasThatStartTogetherMigrateOnce(t *testing.T) {
	cfg := storetest.Config(t)
	var starting sync.WaitGroup
	for range 8 {
		starting.Go(func() {
			db, err := store.Open(t.Context(), cfg)
			if err == nil {
				err = db.Close()
			}
			h.Equal(t, "error", err, nil)
		})
	}
	starting.Wait()
	var repeated int
	h.Must(t, storetest.OpenAt(t, cfg).QueryRow(t.Context(), `SELECT COUNT(*) - COUNT(DISTINCT version_id) FROM goose_db_version`).Scan(&repeated))
	h.Equal(t, "migrations that ran twice", repeated, 0)
}

func TestAWriteEndsWithItsContextWhateverItsStatementsHave(t *testing.T) {
	db := storetest.Open(t)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	var slept error
	_ = db.Write(ctx, func(tx *sql.Tx) error {
		_, slept = tx.ExecContext(context.Background(), `SELECT pg_sleep(3)`)
		return slept
	})
	h.Equal(t, "the statement was cut short", slept != nil, true)
}

func TestAFrozenReplicaLosesItsLocks(t *testing.T) {
	const change = `UPDATE registry_version SET version = version + 1`
	for name, write := range map[string]func(*store.DB, context.Context, func(*sql.Tx) error) error{
		"in turn": (*store.DB).Write, "unordered": (*store.DB).WriteUnordered,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg := storetest.Config(t)
			frozen, other := storetest.OpenAt(t, cfg), storetest.OpenAt(t, cfg)
			err := write(frozen, t.Context(), func(tx *sql.Tx) error {
				_, err := tx.ExecContext(t.Context(), change)
				h.Must(t, err)
				ctx, cancel := context.WithTimeout(t.Context(), 9*time.Second) // before the frozen one would give up by itself
				defer cancel()
				_, err = other.Exec(ctx, change)
				h.Must(t, err)
				return nil
			})
			h.Equal(t, "the frozen write failed", err != nil, true)
		})
	}
}
