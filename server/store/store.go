// Package store opens the durable database and keeps its schema current.
//
// What a Write has committed survives a crash. The files are their owner's
// alone. Each stage owns its queries, and writes them once, in SQL that SQLite
// and PostgreSQL both accept: $1 for a value, TEXT and BIGINT for columns.
package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"

	"github.com/sentinel/sentinel/server/config"
)

//go:embed migrations/*.sql
var migrations embed.FS

// DB is the durable database. It is safe for concurrent use.
type DB struct {
	reader, writer *sql.DB
}

// Open opens the database that cfg names, creating or migrating it if need be.
func Open(ctx context.Context, cfg config.Storage) (*DB, error) {
	db, err := openSQLite(cfg.Dir)
	if err != nil {
		return nil, fmt.Errorf("storage.dir: %w", err)
	}
	if err := db.migrate(ctx, goose.DialectSQLite3); err != nil {
		return nil, errors.Join(fmt.Errorf("prepare the database in %s: %w", cfg.Dir, err), db.Close())
	}
	return db, nil
}

func (db *DB) migrate(ctx context.Context, dialect goose.Dialect) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db.writer, files, goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	stored, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if stored > known {
		return fmt.Errorf("a newer Sentinel wrote it (schema %d, and this one knows %d); upgrade Sentinel", stored, known)
	}
	_, err = provider.Up(ctx)
	return err
}

// QueryRow reads one row.
func (db *DB) QueryRow(ctx context.Context, query string, args ...any) *sql.Row {
	return db.reader.QueryRowContext(ctx, query, args...)
}

// Each calls scan for every row that the query reads.
func (db *DB) Each(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	rows, err := db.reader.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Exec commits one statement, and returns how many rows it changed.
func (db *DB) Exec(ctx context.Context, query string, args ...any) (int64, error) {
	result, err := db.writer.ExecContext(ctx, query, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// Write commits all that change does through its transaction, or none of it.
// Other writers may be waiting, so change must use nothing else that can block.
func (db *DB) Write(ctx context.Context, change func(*sql.Tx) error) error {
	tx, err := db.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// Close closes the database.
func (db *DB) Close() error { return errors.Join(db.reader.Close(), db.writer.Close()) }
