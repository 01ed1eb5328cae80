// Package storetest gives a test a database of its own.
package storetest

import (
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/test/servers"
)

// Config names an empty database: SQLite, or PostgreSQL under `make test-replicas`.
func Config(t testing.TB) config.Storage {
	t.Helper()
	return config.Storage{Dir: t.TempDir(), URL: config.Secret(servers.NewSchema(t))}
}

// Open returns an empty, migrated database that is closed when the test ends.
func Open(t testing.TB) *store.DB {
	t.Helper()
	return OpenAt(t, Config(t))
}

// OpenAt is Open for a test that opens one database several times, as replicas do.
func OpenAt(t testing.TB, cfg config.Storage) *store.DB {
	t.Helper()
	db, err := store.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}
