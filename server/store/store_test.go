package store

import (
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAFailedWriteLeavesNothing(t *testing.T) {
	db, err := Open(t.Context(), config.Storage{Dir: filepath.Join(t.TempDir(), "odd ?#% name")})
	h.Must(t, err)
	defer db.Close()
	failure := errors.New("stop")
	err = db.Write(t.Context(), func(tx *sql.Tx) error {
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
	cfg := config.Storage{Dir: t.TempDir()}
	db, err := Open(t.Context(), cfg)
	h.Must(t, err)
	_, err = db.Exec(t.Context(), `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, true)`)
	h.Must(t, errors.Join(err, db.Close()))
	if _, err = Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "a newer Sentinel") {
		t.Errorf("got %v", err)
	}
}
