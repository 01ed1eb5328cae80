package store_test

import (
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAFailedWriteLeavesNothing(t *testing.T) {
	cfg := storetest.Config(t)
	cfg.Dir = filepath.Join(cfg.Dir, "odd ?#% name")
	db, failure := storetest.OpenAt(t, cfg), errors.New("stop")
	err := db.Write(t.Context(), func(tx *sql.Tx) error {
		_, err := tx.ExecContext(t.Context(), `INSERT INTO context_owners (id, owner, used) VALUES ('c', 'o', 1)`)
		h.Must(t, err)
		return failure
	})
	h.Equal(t, "error", err, failure)
	var rows int
	h.Must(t, db.QueryRow(t.Context(), `SELECT COUNT(*) FROM context_owners`).Scan(&rows))
	h.Equal(t, "rows", rows, 0)
}

func TestANewerSchemaIsRefused(t *testing.T) {
	cfg := storetest.Config(t)
	_, err := storetest.OpenAt(t, cfg).Exec(t.Context(), `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, true)`)
	h.Must(t, err)
	if _, err = store.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "a newer Sentinel") {
		t.Errorf("got %v", err)
	}
}

func TestWritesTakeTurnsAcrossReplicas(t *testing.T) {
	const replicas, writes = 3, 5
	cfg := storetest.Config(t)
	var writers sync.WaitGroup
	for range replicas {
		db := storetest.OpenAt(t, cfg)
		for range writes {
			writers.Go(func() {
				h.Equal(t, "error", db.Write(t.Context(), func(tx *sql.Tx) error {
					var seen int64
					err := tx.QueryRowContext(t.Context(), `SELECT version FROM registry_version`).Scan(&seen)
					time.Sleep(10 * time.Millisecond) // room for another to get in between
					_, failed := tx.ExecContext(t.Context(), `UPDATE registry_version SET version = $1`, seen+1)
					return errors.Join(err, failed)
				}), nil)
			})
		}
	}
	writers.Wait()
	var count int
	h.Must(t, storetest.OpenAt(t, cfg).QueryRow(t.Context(), `SELECT version FROM registry_version`).Scan(&count))
	h.Equal(t, "count", count, replicas*writes)
}
