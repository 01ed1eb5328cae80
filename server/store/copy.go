package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/sentinel/sentinel/server/config"
)

// Copied is how many rows of one table were copied.
type Copied struct {
	Table string
	Rows  int64
}

// Copy copies the SQLite database in dir, and its history, into the PostgreSQL at url, whole or not at all.
// It refuses a source that a gateway has open, and a target that holds data.
// First prepare may put the source in order, with Write alone.
func Copy(ctx context.Context, dir string, url config.Secret, prepare func(context.Context, *DB) error) ([]Copied, error) {
	if _, err := os.Stat(filepath.Join(dir, sqliteFile)); err != nil {
		return nil, fmt.Errorf("there is no database to copy: %w", err)
	}
	source, err := Open(ctx, config.Storage{Dir: dir})
	if err != nil {
		return nil, err
	}
	defer source.Close()
	// The lock lasts until the connection closes, so nothing is written behind the copy's back.
	if _, err := source.writer.ExecContext(ctx, `PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT`); err != nil {
		return nil, fmt.Errorf("stop the gateway that uses %s first: %w", dir, err)
	}
	if err := prepare(ctx, source); err != nil {
		return nil, fmt.Errorf("nothing was copied: %w", err)
	}
	history, err := OpenHistory(ctx, config.Storage{Dir: dir})
	if err != nil {
		return nil, fmt.Errorf("nothing was copied: %w; to copy without the history of decisions, remove that file", err)
	}
	defer history.Close()
	sourceOf := func(t table) *sql.DB {
		if strings.HasPrefix(t.name, historyTablePrefix) {
			return history.writer.DB
		}
		return source.writer.DB
	}
	tables, err := schemaTables(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the schema: %w", err)
	}
	target, err := openPostgres(ctx, url)
	if err != nil {
		return nil, fmt.Errorf("open the target: %w", err)
	}
	defer target.Close()
	conn, err := target.writer.Conn(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	var copied []Copied
	err = conn.Raw(func(driver any) error {
		return pgx.BeginFunc(ctx, driver.(*stdlib.Conn).Conn(), func(tx pgx.Tx) (err error) {
			copied, err = copyTables(ctx, sourceOf, tx, tables)
			return err
		})
	})
	if err != nil {
		return nil, fmt.Errorf("nothing was copied: %w", err)
	}
	return copied, nil
}

func copyTables(ctx context.Context, sourceOf func(table) *sql.DB, to pgx.Tx, tables []table) ([]Copied, error) {
	for _, t := range slices.Backward(tables) {
		if _, err := to.Exec(ctx, "LOCK TABLE "+t.quoted()); err != nil {
			return nil, err
		}
		removed, err := to.Exec(ctx, "DELETE FROM "+t.quoted())
		if err != nil {
			return nil, err
		}
		if removed.RowsAffected() > t.seeded {
			return nil, fmt.Errorf("the target already holds data, in %s; give an empty database", t.name)
		}
	}
	var copied []Copied
	for _, t := range tables {
		var want, got int64
		from := sourceOf(t)
		err := copyRows(ctx, from, to, t)
		if err == nil {
			err = errors.Join(from.QueryRowContext(ctx, t.count()).Scan(&want), to.QueryRow(ctx, t.count()).Scan(&got))
		}
		if err == nil && got != want {
			err = fmt.Errorf("%d of %d rows arrived", got, want)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.name, err)
		}
		copied = append(copied, Copied{t.name, got})
	}
	return copied, nil
}

func copyRows(ctx context.Context, from *sql.DB, to pgx.Tx, t table) error {
	rows, err := from.QueryContext(ctx, "SELECT * FROM "+t.quoted()) //nolint:gosec // a name from the migrations
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return err
	}
	values, into := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		into[i] = &values[i]
	}
	_, err = to.CopyFrom(ctx, pgx.Identifier{t.name}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		return values, rows.Scan(into...)
	}))
	return err
}
