// Package store opens the durable database and keeps its schema current, and
// connects to the Redis that replicas share.
//
// What a Write has committed survives a crash. The files are their owner's
// alone, and no error shows a password. A database that hangs is one that fails.
// Connections go in turn to the kinds of work and the callers that wait for one.
// Each stage owns its queries, and writes them once, in SQL that SQLite and
// PostgreSQL both accept: $1 for a value, TEXT and BIGINT for columns. PostgreSQL
// takes only UTF-8 without NUL as text, no bool as a number, and sorts text by its locale.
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
	dialect goose.Dialect
	// The writer has one connection, so that writes queue in Go and not at the database's lock.
	reader, writer *pool
	// unordered takes the writes that need not wait their turn. It is one of the two above.
	unordered *pool
}

// Open opens the database that cfg names, creating or migrating it if need be.
func Open(ctx context.Context, cfg config.Storage) (*DB, error) {
	if cfg.URL != "" {
		db, err := openPostgres(ctx, cfg.URL)
		if err != nil {
			return nil, fmt.Errorf("storage.url: %w", err)
		}
		return db, nil
	}
	db, err := openSQLite(SQLitePath(cfg), "synchronous(FULL)")
	if err != nil {
		return nil, fmt.Errorf("storage.dir: %w", err)
	}
	if err := migrate(ctx, db.dialect, db.writer.DB); err != nil {
		return nil, errors.Join(fmt.Errorf("prepare the database in %s: %w", cfg.Dir, err), db.Close())
	}
	return db, nil
}

func migrate(ctx context.Context, dialect goose.Dialect, db *sql.DB, options ...goose.ProviderOption) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, files, append(options, goose.WithDisableGlobalRegistry(true))...)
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

// IsSQLite reports whether the database is a local file, whose writes all take turns.
func (db *DB) IsSQLite() bool { return db.dialect == goose.DialectSQLite3 }

// Row is a query for one row, which Scan runs.
type Row func(into ...any) error

// Scan reads the row, or returns sql.ErrNoRows.
func (r Row) Scan(into ...any) error { return r(into...) }

// QueryRow reads one row.
func (db *DB) QueryRow(ctx context.Context, query string, args ...any) Row {
	return func(into ...any) error {
		return db.reader.use(ctx, func(ctx context.Context) error { return db.reader.QueryRowContext(ctx, query, args...).Scan(into...) })
	}
}

// Each calls scan for every row that the query reads.
func (db *DB) Each(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	return db.reader.use(ctx, func(ctx context.Context) error { return EachIn(ctx, db.reader, scan, query, args...) })
}

// Reader is Each, or the same within a transaction.
type Reader func(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error

// querier is a pool or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// EachIn is Each within a transaction.
func EachIn(ctx context.Context, from querier, scan func(*sql.Rows) error, query string, args ...any) error {
	rows, err := from.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	return scanAll(rows, scan)
}

func scanAll(rows *sql.Rows, scan func(*sql.Rows) error) error {
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Exec commits one statement, and returns how many rows it changed. It may run beside a Write.
func (db *DB) Exec(ctx context.Context, query string, args ...any) (int64, error) {
	var changed int64
	err := db.unordered.use(ctx, func(ctx context.Context) (err error) {
		changed, err = changedBy(db.unordered.ExecContext(ctx, query, args...))
		return err
	})
	return changed, err
}

// Write commits all that change does through its transaction, or none of it. Writes take turns,
// across replicas too, so one may check and then act. Others may be waiting, so change must use
// nothing else that can block.
func (db *DB) Write(ctx context.Context, change func(*sql.Tx) error) error {
	return db.writer.use(ctx, func(ctx context.Context) error { return db.transact(ctx, db.writer, lockWrites, change) })
}

// WriteUnordered is Write for statements that are right whatever runs beside them. It need not wait its turn.
func (db *DB) WriteUnordered(ctx context.Context, change func(*sql.Tx) error) error {
	return db.unordered.use(ctx, func(ctx context.Context) error { return db.transact(ctx, db.unordered, boundWrite, change) })
}

func (db *DB) transact(ctx context.Context, from *pool, firstOnPostgres string, change func(*sql.Tx) error) error {
	conn, err := from.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer hangUpWhenDone(ctx, conn)()
	tx, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if db.dialect == goose.DialectPostgres {
		if _, err := tx.ExecContext(ctx, firstOnPostgres); err != nil {
			return err
		}
	}
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// Close closes the database.
func (db *DB) Close() error { return errors.Join(db.reader.Close(), db.writer.Close()) }
