package store_test

import (
	"database/sql"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAPreparedStatementStillCommits(t *testing.T) {
	const insert = "INSERT INTO context_owners (id, owner, used) VALUES ($1, 'ann', 1)"
	db := storetest.OpenAt(t, config.Storage{Dir: t.TempDir()})
	h.Must(t, db.Prepare(insert).Write(t.Context(), func(_ *sql.Tx, within store.Reader) error { return within(t.Context(), nil, insert, "c") }))
	var owner string
	h.Must(t, db.QueryRow(t.Context(), "SELECT owner FROM context_owners WHERE id = 'c'").Scan(&owner))
	h.Equal(t, "the owner", owner, "ann")
}
