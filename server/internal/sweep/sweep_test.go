package sweep

import (
	"database/sql"
	"testing"

	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// fill adds rows that were all last used at one time, and whose ids begin with their owner.
func fill(t *testing.T, db *store.DB, owner string, rows int, used int64) {
	t.Helper()
	_, err := db.Exec(t.Context(), `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $2)
		INSERT INTO context_owners (id, owner, used) SELECT CAST($1 AS TEXT) || i, $1, $3 FROM n`, owner, rows, used)
	h.Must(t, err)
}

func left(t *testing.T, db *store.DB, owner string) (rows int) {
	t.Helper()
	h.Must(t, db.QueryRow(t.Context(), `SELECT COUNT(*) FROM context_owners WHERE owner = $1`, owner).Scan(&rows))
	return rows
}

func TestRowsThatStayCostNoWriteAndARunEndsAmongThem(t *testing.T) {
	db := storetest.Open(t)
	const kept = maxIdleSteps*stepRows + 1
	fill(t, db, "kept", kept, 1)
	fill(t, db, "old", 2*stepRows+1, 1)
	fill(t, db, "young", 1, 9)
	for _, time := range []string{"used", ""} {
		s := Sweep{Table: "context_owners", Time: time, Expired: `used < $1 AND owner <> 'kept'`}
		// On SQLite a write would wait for this one, and fail.
		h.Must(t, db.Write(t.Context(), func(*sql.Tx) error { return s.Run(t.Context(), db, 5) }))
		h.Equal(t, "old rows after the first run", left(t, db, "old"), 2*stepRows+1)
		h.Must(t, s.Run(t.Context(), db, 5))
		h.Equal(t, "rows after the second", []int{left(t, db, "kept"), left(t, db, "old"), left(t, db, "young")}, []int{kept, 0, 1})
		h.Equal(t, "where the next starts", s.after, position{})
		fill(t, db, "old", 2*stepRows+1, 1)
	}
}
