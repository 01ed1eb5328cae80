package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/sentinel/sentinel/server/config"
)

const (
	postgresPool   = 10
	connectTimeout = 5 * time.Second
	// connectionLife lets connections follow a server that has moved.
	connectionLife = 30 * time.Minute

	// A replica that is lost in a write must not keep its locks.
	boundWrite = `SELECT set_config('idle_in_transaction_session_timeout', '5s', true)`
	// Each lock lasts for a transaction, and is its schema's own.
	lockWrites     = boundWrite + `, pg_advisory_xact_lock(hashtext('sentinel writes'), hashtext(current_schema()))`
	lockMigrations = `SELECT pg_advisory_xact_lock(hashtext('sentinel migrations'), hashtext(current_schema()))`
)

// openPostgres connects, and migrates.
func openPostgres(ctx context.Context, url config.Secret) (*DB, error) {
	if err := config.CheckPostgresURL(url); err != nil {
		return nil, err
	}
	settings, err := pgx.ParseConfig(string(url))
	if err != nil { // it quotes the URL
		return nil, errors.New("a parameter of the URL, or a PG* variable, has a bad value or names a file that cannot be read")
	}
	settings.ConnectTimeout = cmp.Or(settings.ConnectTimeout, connectTimeout)
	open := func(size int) *pool {
		db := stdlib.OpenDB(*settings)
		db.SetConnMaxLifetime(connectionLife)
		return newPool(db, size)
	}
	db := &DB{dialect: goose.DialectPostgres, reader: open(postgresPool), writer: open(1)}
	db.unordered = db.reader
	if err := db.migrateAlone(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// migrateAlone takes the lock itself, because goose would make its own table before it takes one.
func (db *DB) migrateAlone(ctx context.Context) error {
	lock, err := db.reader.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }() // it has written nothing
	if _, err := lock.ExecContext(ctx, lockMigrations); err != nil {
		return err
	}
	return migrate(ctx, db.dialect, db.writer.DB)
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
