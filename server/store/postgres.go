package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/sentinel/sentinel/server/config"
)

const (
	postgresPool   = 10
	connectTimeout = 5 * time.Second
	// connectionLife lets connections follow a server that has moved.
	connectionLife = 30 * time.Minute
	migrationPoll  = 50 * time.Millisecond

	// A replica that is lost in a write must not keep its locks.
	boundWrite = `SELECT set_config('idle_in_transaction_session_timeout', '5s', true)`
	// Each lock lasts for a transaction, and is its schema's own.
	lockWrites     = boundWrite + `, pg_advisory_xact_lock(hashtext('sentinel writes'), hashtext(current_schema()))`
	lockMigrations = `SELECT pg_try_advisory_xact_lock(hashtext('sentinel migrations'), hashtext(current_schema()))`
)

// openPostgres connects, and migrates.
func openPostgres(ctx context.Context, url config.Secret) (*DB, error) {
	db, err := dialPostgres(url, postgresPool)
	if err != nil {
		return nil, err
	}
	if err := db.migrateAlone(ctx); err != nil {
		return nil, errors.Join(explainPostgres(err, url), db.Close())
	}
	return db, nil
}

// dialPostgres makes the pools, which connect when they are first used.
func dialPostgres(url config.Secret, readers int) (*DB, error) {
	settings, err := readPostgresURL(url)
	if err != nil {
		return nil, err
	}
	open := func(size int) *pool {
		db := stdlib.OpenDB(*settings)
		db.SetConnMaxLifetime(connectionLife)
		return newPool(db, size)
	}
	db := &DB{dialect: goose.DialectPostgres, reader: open(readers), writer: open(1)}
	db.unordered = db.reader
	return db, nil
}

// migrateAlone takes the lock itself, because goose would make its own table before it takes one.
// It waits outside a transaction: behind a pooler, those who wait would hold the connection that the first one needs.
func (db *DB) migrateAlone(ctx context.Context) error {
	for {
		if locked, err := db.migrateIfFirst(ctx); locked || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(migrationPoll):
		}
	}
}

func (db *DB) migrateIfFirst(ctx context.Context) (locked bool, _ error) {
	lock, err := db.reader.BeginTx(ctx, nil)
	if err != nil {
		return false, err
	}
	defer func() { _ = lock.Rollback() }() // it has written nothing
	var got sql.NullBool                   // null without a schema, which migrate reports
	if err := lock.QueryRowContext(ctx, lockMigrations).Scan(&got); err != nil || got.Valid && !got.Bool {
		return false, err
	}
	if err := trySecondConnection(ctx, db.writer); err != nil {
		return true, err
	}
	return true, migrate(ctx, db.dialect, db.writer.DB)
}

// ErrOneConnection reports a pooler that keeps a second connection waiting while the first is in a transaction.
var ErrOneConnection = errors.New("a second connection to the database got no answer; give the pooler a pool of at least two, or free those that it has")

// trySecondConnection is called while a transaction is open.
func trySecondConnection(ctx context.Context, from *pool) error {
	limited, cancel := context.WithTimeoutCause(ctx, queryTimeout, ErrOneConnection)
	defer cancel()
	if _, err := from.ExecContext(limited, "SELECT 1"); err != nil {
		return cmp.Or(context.Cause(limited), err)
	}
	return nil
}

// hangUpWhenDone cuts a connection to PostgreSQL if ctx ends before stop is called. Otherwise
// a statement with a context of its own could wait for a lost server, and hold up every write.
func hangUpWhenDone(ctx context.Context, conn *sql.Conn) (stop func() bool) {
	stop = func() bool { return false }
	_ = conn.Raw(func(driver any) error { // it fails only on a connection that is closed
		if postgres, ok := driver.(*stdlib.Conn); ok {
			socket := postgres.Conn().PgConn().Conn()
			stop = context.AfterFunc(ctx, func() { _ = socket.Close() })
		}
		return nil
	})
	return stop
}
