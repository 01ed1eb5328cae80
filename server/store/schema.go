package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/pressly/goose/v3"
)

const selectTables = `SELECT name, COALESCE((SELECT group_concat("table", ' ') FROM pragma_foreign_key_list(m.name) WHERE "table" <> m.name), '')
	FROM sqlite_schema AS m WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name <> 'goose_db_version' ORDER BY name`

// table is one that the migrations make.
type table struct {
	name    string
	parents []string // the other tables that its foreign keys name
	seeded  int64    // the rows that the migrations put in it
}

func (t table) quoted() string { return pgx.Identifier{t.name}.Sanitize() }

func (t table) count() string { return "SELECT COUNT(*) FROM " + t.quoted() }

// schemaTables lists the tables, each after its parents, by running the migrations in memory.
func schemaTables(ctx context.Context) ([]table, error) {
	blank, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	defer blank.Close()
	db := &DB{reader: newPool(blank, 1)} // each connection would have a database of its own
	if err := migrate(ctx, goose.DialectSQLite3, blank); err != nil {
		return nil, err
	}
	var tables []table
	err = db.Each(ctx, func(rows *sql.Rows) error {
		var name, parents string
		err := rows.Scan(&name, &parents)
		tables = append(tables, table{name: name, parents: strings.Fields(parents)})
		return err
	}, selectTables)
	for i, t := range tables {
		err = errors.Join(err, db.QueryRow(ctx, t.count()).Scan(&tables[i].seeded))
	}
	if err != nil {
		return nil, err
	}
	return parentsFirst(tables)
}

func parentsFirst(waiting []table) ([]table, error) {
	var ordered []table
	isWaiting := func(name string) bool {
		return slices.ContainsFunc(waiting, func(t table) bool { return t.name == name })
	}
	for len(waiting) > 0 {
		next := slices.IndexFunc(waiting, func(t table) bool { return !slices.ContainsFunc(t.parents, isWaiting) })
		if next < 0 {
			return nil, errors.New("the foreign keys form a cycle")
		}
		ordered = append(ordered, waiting[next])
		waiting = slices.Delete(waiting, next, next+1)
	}
	return ordered, nil
}
