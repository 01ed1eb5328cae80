//go:build replicas

package store_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

// Each SQLite fixture has a dump beside it, which testdata/dump.sh wrote.
func TestEveryRowOfEachReleaseSurvivesTheMigrationsOnPostgreSQL(t *testing.T) {
	for _, fixture := range fixtures(t) {
		name := strings.TrimSuffix(fixture, ".db") + ".sql"
		t.Run(filepath.Base(name), func(t *testing.T) {
			dump, err := os.ReadFile(name)
			h.Must(t, err)
			cfg := storetest.Config(t)
			conn := servers.Connect(t, string(cfg.URL))
			_, err = conn.Exec(t.Context(), string(dump))
			h.Must(t, err)

			before := rowsOfEachTable(t, conn)
			h.Equal(t, "the tables that were read", len(before), strings.Count(string(dump), "CREATE TABLE ")-1) // all but goose's
			after := storetest.OpenAt(t, cfg)
			for query, was := range before {
				var is string
				h.Must(t, after.QueryRow(t.Context(), query).Scan(&is))
				h.Equal(t, query+" has a row", was != "", true)
				h.Equal(t, query, is, was)
			}
		})
	}
}

// rowsOfEachTable returns all that each table holds, under a query that names its present columns.
func rowsOfEachTable(t *testing.T, conn *pgx.Conn) map[string]string {
	tables, _ := conn.Query(t.Context(), `SELECT format('SELECT COALESCE(string_agg(r, chr(10) ORDER BY r), '''') FROM (SELECT ROW(%s)::text AS r FROM %I) AS whole',
			string_agg(quote_ident(column_name), ', ' ORDER BY ordinal_position), table_name)
		FROM information_schema.columns WHERE table_schema = current_schema() AND table_name <> 'goose_db_version' GROUP BY table_name`)
	queries, err := pgx.CollectRows(tables, pgx.RowTo[string]) // which reports the query's error too
	h.Must(t, err)
	rows := map[string]string{}
	for _, query := range queries {
		var text string
		h.Must(t, conn.QueryRow(t.Context(), query).Scan(&text))
		rows[query] = text
	}
	return rows
}
