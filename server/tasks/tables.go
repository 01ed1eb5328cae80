package tasks

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/store"
)

// table is that of tasks or that of contexts.
type table struct {
	isContext      bool
	query, upsert  string
	upsertsColumns int
}

// The first to store a row owns it. Later writes only move its time, and only in the owner's name.
// So a row that counts as changed is now just as it was given.
func tableOf(isContext bool) table {
	if isContext {
		return table{true, "SELECT id, owner, used FROM context_owners",
			`INSERT INTO context_owners (id, owner, used) VALUES %s ON CONFLICT (id)
			DO UPDATE SET used = excluded.used WHERE context_owners.owner = excluded.owner`, 3}
	}
	return table{false, "SELECT id, owner, finished FROM task_owners",
		`INSERT INTO task_owners (id, owner, finished, context) VALUES %s ON CONFLICT (id)
		DO UPDATE SET finished = excluded.finished WHERE task_owners.owner = excluded.owner AND task_owners.finished = 0`, 4}
}

// tables reads and writes the two tables, in a way that lets replicas write side by side.
type tables struct{ db *store.DB }

// read returns the rows that exist of ids, which are all of tasks or all of contexts.
func (t tables) read(ctx context.Context, isContext bool, ids []string) (rowsByID, error) {
	found := rowsByID{}
	return found, t.readInto(ctx, found, t.db.Each, isContext, ids)
}

func (t tables) readInto(ctx context.Context, found rowsByID, each store.Reader, isContext bool, ids []string) error {
	if len(ids) == 0 {
		return nil
	}
	var list any = ids
	if t.db.IsSQLite() {
		list = `["` + strings.Join(ids, `","`) + `"]` // a digest needs no escaping
	}
	return each(ctx, func(result *sql.Rows) error {
		r := row{isContext: isContext}
		err := result.Scan(&r.id, &r.owner, &r.stamp)
		found[r.id] = r
		return err
	}, t.query(isContext), list)
}

// query takes its ids as one value, so that its text is the same for any number of them.
func (t tables) query(isContext bool) string {
	if t.db.IsSQLite() {
		return tableOf(isContext).query + " JOIN (SELECT value FROM json_each($1)) ON id = value"
	}
	return tableOf(isContext).query + " WHERE id = ANY($1)"
}

// write commits rows, and corrects any that the database holds otherwise.
func (t tables) write(ctx context.Context, rows rowsByID) error {
	return t.db.WriteUnordered(ctx, func(tx *sql.Tx) error { return t.writeIn(ctx, tx, rows) })
}

func (t tables) writeIn(ctx context.Context, tx *sql.Tx, rows rowsByID) error {
	sorted := slices.Sorted(maps.Keys(rows)) // one order everywhere, so that replicas cannot deadlock
	for _, into := range []table{tableOf(false), tableOf(true)} {
		var ids []string
		var values []any
		for _, id := range sorted {
			if r := rows[id]; r.isContext == into.isContext {
				ids, values = append(ids, id), append(values, []any{id, r.owner, r.stamp, r.context}[:into.upsertsColumns]...)
			}
		}
		if len(ids) == 0 {
			continue
		}
		changed, err := t.db.ExecBulk(ctx, tx, into.upsert, into.upsertsColumns, values)
		if err == nil && changed != int64(len(ids)) {
			err = t.correct(ctx, tx, rows, into.isContext, ids)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// correct replaces some of rows with what their table holds.
func (t tables) correct(ctx context.Context, tx *sql.Tx, rows rowsByID, isContext bool, ids []string) error {
	stored := rowsByID{}
	within := func(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
		return store.EachIn(ctx, tx, scan, query, args...)
	}
	if err := t.readInto(ctx, stored, within, isContext, ids); err != nil {
		return err
	}
	if len(stored) != len(ids) {
		return fmt.Errorf("%d of %d rows were stored", len(stored), len(ids))
	}
	maps.Copy(rows, stored)
	return nil
}
