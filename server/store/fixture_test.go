package store_test

import (
	"database/sql"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// fixtures are written, and used through the binary, in test/e2e/upgrade_test.go.
func fixtures(t *testing.T) []string {
	found, _ := filepath.Glob("testdata/*.db")
	for _, released := range []string{"schema-6.db", "schema-7.db", "schema-16.db"} {
		h.Contains(t, strings.Join(found, " "), released)
	}
	return found
}

func TestEveryRowOfEachReleaseSurvivesTheMigrations(t *testing.T) {
	for _, fixture := range fixtures(t) {
		cfg := config.Storage{Dir: t.TempDir()}
		before := restore(t, fixture, cfg.Dir, "sentinel.db")
		// On SQLite, history's tables are empty here, and are used in a file of their own.
		wantSameRows(t, fixture, before, storetest.OpenAt(t, cfg), "history_%")
	}
}

func TestEveryDecisionOfEachReleaseSurvivesTheMigrations(t *testing.T) {
	found, _ := filepath.Glob("testdata/*.history")
	h.Contains(t, strings.Join(found, " "), "schema-16.history")
	for _, fixture := range found {
		cfg := config.Storage{Dir: t.TempDir()}
		before := restore(t, fixture, cfg.Dir, "history.db")
		after, err := store.OpenHistory(t.Context(), cfg)
		h.Must(t, err)
		t.Cleanup(func() { _ = after.Close() })
		wantSameRows(t, fixture, before, after, "")
	}
}

// restore copies a fixture into a data directory, and opens a second copy that no migration touches.
func restore(t *testing.T, fixture, dir, name string) *sql.DB {
	content, err := os.ReadFile(fixture)
	h.Must(t, err)
	h.WriteFile(t, dir, name, string(content))
	before, err := sql.Open("sqlite", h.WriteFile(t, dir, "before.db", string(content)))
	h.Must(t, err)
	t.Cleanup(func() { _ = before.Close() })
	return before
}

// wantSameRows compares every table of before, but for those whose names are LIKE except.
func wantSameRows(t *testing.T, fixture string, before *sql.DB, after *store.DB, except string) {
	h.Must(t, store.EachIn(t.Context(), before, func(tables *sql.Rows) error {
		var table, columns, was, is string
		h.Must(t, tables.Scan(&table, &columns))
		row := "json_array(" + columns + ")"
		dump := "SELECT json_group_array(" + row + " ORDER BY " + row + ") FROM " + table
		h.Must(t, before.QueryRowContext(t.Context(), dump).Scan(&was))
		h.Must(t, after.QueryRow(t.Context(), dump).Scan(&is))
		h.Equal(t, fixture+" has a row in "+table, was != "[]", true)
		h.Equal(t, fixture+": "+table, is, was)
		return nil
	}, `SELECT name, (SELECT group_concat('"' || c.name || '"') FROM pragma_table_info(m.name) AS c) FROM sqlite_schema AS m
		WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name <> 'goose_db_version' AND name NOT LIKE $1`, except))
}
