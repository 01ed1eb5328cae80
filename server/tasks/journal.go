package tasks

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/store"
)

// Flush moves to their tables the owners that an earlier release left in the owner_journal table of a SQLite database.
// Nothing writes that table now.
func Flush(ctx context.Context, db *store.DB) error {
	return db.Write(ctx, func(tx *sql.Tx) error {
		rows, err := readJournal(ctx, tx)
		if err == nil {
			err = tables{db}.writeIn(ctx, tx, rows)
		}
		if err == nil {
			_, err = tx.ExecContext(ctx, "DELETE FROM owner_journal")
		}
		return err
	})
}

// Flush is the function of that name, until it has succeeded once. A query that names the owners' tables needs it first.
func (o *Owners) Flush(ctx context.Context) error {
	if o.flushed.Load() || !o.db.IsSQLite() {
		return nil
	}
	var left bool // asked first, so that reading an owner does not need a database that can be written
	err := o.db.QueryRow(ctx, "SELECT EXISTS (SELECT 1 FROM owner_journal WHERE owners <> '')").Scan(&left)
	if err == nil && left {
		err = Flush(ctx, o.db)
	}
	if err == nil {
		o.flushed.Store(true)
	}
	return err
}

// readJournal returns the newest row of each id. An empty entry says that all before it are in the tables.
func readJournal(ctx context.Context, tx *sql.Tx) (rowsByID, error) {
	newest := rowsByID{}
	return newest, store.EachIn(ctx, tx, func(result *sql.Rows) error {
		var number int64
		var text string
		if err := result.Scan(&number, &text); err != nil {
			return err
		}
		rows, err := decodeRows(text)
		if err != nil {
			return fmt.Errorf("owner_journal, entry %d: %w", number, err)
		}
		if len(rows) == 0 {
			clear(newest)
		}
		for _, r := range rows {
			newest[r.id] = r
		}
		return nil
	}, "SELECT number, owners FROM owner_journal ORDER BY number")
}

// decodeRows reads a line for each: task or context, the id, the owner, a task's context, and the stamp.
func decodeRows(text string) (rows []row, _ error) {
	for line := range strings.Lines(text) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), ",")
		stamp, err := strconv.ParseInt(fields[len(fields)-1], 10, 64)
		if err != nil || len(fields) != 5 || fields[0] != "task" && fields[0] != "context" {
			return nil, fmt.Errorf("line %d is damaged", len(rows)+1)
		}
		rows = append(rows, row{isContext: fields[0] == "context", id: fields[1], owner: fields[2], context: fields[3], stamp: stamp})
	}
	return rows, nil
}
