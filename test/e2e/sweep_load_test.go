//go:build slow

package e2e

import (
	"fmt"
	"path/filepath"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestSendsAreServedInTheMiddleOfASweepOverAMillionLiveTasks(t *testing.T) {
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer)+"  tasks: {ttl: 1s, context_ttl: 1h}\n")
	g.Stop()
	db := openSQLite(t, filepath.Join(g.Dir, ".sentinel", "sentinel.db"))
	// Every context has expired. Only the first and the last have no live task to keep them.
	_, err := db.ExecContext(t.Context(), `PRAGMA busy_timeout = 10000; PRAGMA cache_size = -200000;
		WITH RECURSIVE numbers (n) AS (SELECT 2000000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 2999999)
			INSERT INTO context_owners (id, owner, used) SELECT n, 'someone', n FROM numbers;
		INSERT INTO task_owners (id, owner, context, finished) SELECT id, owner, id, 0 FROM context_owners;
		INSERT INTO context_owners (id, owner, used) VALUES ('first', 'someone', 1), ('last', 'someone', 3000000)`)
	h.Must(t, err)
	count := func(query string) (rows int) {
		h.Must(t, db.QueryRowContext(t.Context(), `SELECT COUNT(*) FROM context_owners WHERE `+query).Scan(&rows))
		return rows
	}
	const ends = `id IN ('first', 'last')`

	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	sends, during := 0, 0
	h.Eventually(t, "the sweep reaches the end", func() bool {
		before := count(ends)
		sends++
		startTask(t, g, agent, fmt.Sprint("t", sends), issuer.As("ann"))
		after := count(ends)
		if before == 1 && after == 1 {
			during++
		}
		return after == 0
	})
	h.Equal(t, "sends were stored between its first step and its last", during > 0, true)
	h.Equal(t, "contexts that stay", count(`owner = 'someone'`), 1_000_000)
}
