package tasks

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// journals returns a way to open one SQLite database again and again, as new processes would.
func journals(t *testing.T) func() *journal {
	cfg := config.Storage{Dir: t.TempDir()}
	return func() *journal { return newJournal(storetest.OpenAt(t, cfg)) }
}

func writeOne(t *testing.T, to rowStore, r row) row {
	t.Helper()
	rows := rowsByID{r.id: r}
	h.Must(t, to.write(t.Context(), rows))
	return rows[r.id]
}

func readOne(t *testing.T, from rowStore, isContext bool, id string) string {
	t.Helper()
	rows, err := from.read(t.Context(), isContext, []string{id, "absent"})
	h.Must(t, err)
	h.Equal(t, "rows that were never stored", rows["absent"], row{})
	return fmt.Sprintf("%s %d", rows[id].owner, rows[id].stamp)
}

func count(t *testing.T, db *store.DB, from string) (rows int) {
	t.Helper()
	h.Must(t, db.QueryRow(t.Context(), "SELECT COUNT(*) FROM "+from).Scan(&rows))
	return rows
}

func TestEveryLedgerKeepsTheFirstOwnerAndMovesOnlyItsTime(t *testing.T) {
	for name, c := range map[string]struct {
		rowStore
		flushes bool
	}{
		"tables": {tables{storetest.Open(t)}, false}, "journal": {journals(t)(), false}, "flushed journal": {journals(t)(), true},
	} {
		for i, step := range []struct {
			row
			want string
		}{
			{row{id: "t", owner: "ann"}, "ann 0"},
			{row{id: "t", owner: "bob", stamp: 5}, "ann 0"},
			{row{id: "t", owner: "ann", stamp: 6}, "ann 6"},
			{row{id: "t", owner: "ann"}, "ann 6"},
			{row{id: "t", owner: "ann", stamp: 7}, "ann 6"},
			{row{id: "c", isContext: true, owner: "ann", stamp: 1}, "ann 1"},
			{row{id: "c", isContext: true, owner: "bob", stamp: 2}, "ann 1"},
			{row{id: "c", isContext: true, owner: "ann", stamp: 3}, "ann 3"},
		} {
			what, stored := fmt.Sprintf("%s, step %d", name, i), writeOne(t, c, step.row)
			if c.flushes {
				h.Must(t, c.flush(t.Context()))
			}
			h.Equal(t, what+", as written", fmt.Sprintf("%s %d", stored.owner, stored.stamp), step.want)
			h.Equal(t, what+", as read", readOne(t, c, step.isContext, step.id), step.want)
		}
	}
}

func TestAnotherProcessSeesTheJournalAndItsMoves(t *testing.T) {
	open := journals(t)
	first, second := open(), open()
	writeOne(t, first, row{id: "t", owner: "ann", context: "c"})
	h.Equal(t, "rows in the table", count(t, first.db, "task_owners"), 0)
	h.Equal(t, "after a crash", readOne(t, open(), false, "t"), "ann 0")
	h.Equal(t, "a second writer", writeOne(t, second, row{id: "t", owner: "bob"}).owner, "ann")

	h.Must(t, Flush(t.Context(), first.db))
	h.Equal(t, "the live task keeps its context", count(t, first.db, "task_owners WHERE context = 'c'"), 1)
	_, err := first.db.Exec(t.Context(), "DELETE FROM task_owners")
	h.Must(t, err)
	h.Equal(t, "what a sweep removed", readOne(t, second, false, "t"), " 0")
}

func manyRows(n int) rowsByID {
	rows := rowsByID{}
	for i := range n {
		rows[fmt.Sprint(i)] = row{id: fmt.Sprint(i), owner: "ann", isContext: i%2 == 0, stamp: 1}
	}
	return rows
}

func TestAFullJournalMovesToTheTablesInShares(t *testing.T) {
	open := journals(t)
	j := open()
	h.Must(t, j.write(t.Context(), manyRows(maxJournaled)))
	h.Equal(t, "rows in memory", len(j.waiting), maxJournaled)
	inTables := func() int { return count(t, j.db, "task_owners") + count(t, j.db, "context_owners") }
	writeOne(t, j, row{id: "0", owner: "ann", isContext: true, stamp: 2}) // one of the first share, as that moves
	h.Equal(t, "rows that one commit moves", inTables(), maxMoved)
	restarted := open()
	for _, from := range []*journal{j, restarted} {
		h.Equal(t, "the row that changed", readOne(t, from, true, "0"), "ann 2")
		h.Equal(t, "a row that moved", readOne(t, from, false, "1"), "ann 1")
		h.Equal(t, "a row that waits", readOne(t, from, false, "999"), "ann 1")
	}
	const commits = maxJournaled / maxMoved
	for i := range commits {
		writeOne(t, j, row{id: fmt.Sprint("later", i), owner: "ann"})
	}
	h.Equal(t, "rows in memory", len(j.waiting), 0)
	h.Equal(t, "rows in the tables", inTables(), maxJournaled+commits)
	h.Equal(t, "entries with rows", count(t, j.db, "owner_journal WHERE owners <> ''"), 0)
	h.Equal(t, "the row that changed", readOne(t, restarted, true, "0"), "ann 2")
}

func TestFlushingMovesEveryShare(t *testing.T) {
	j := journals(t)()
	h.Must(t, j.write(t.Context(), manyRows(2*maxMoved+1)))
	h.Must(t, j.flush(t.Context()))
	h.Equal(t, "rows in the tables", count(t, j.db, "task_owners")+count(t, j.db, "context_owners"), 2*maxMoved+1)
}

func TestOwnersHoldWhileSharesMove(t *testing.T) {
	const waiting, rounds = 3 * maxMoved, 40
	open := journals(t)
	j := open()
	h.Must(t, j.write(t.Context(), manyRows(waiting)))
	var others sync.WaitGroup
	defer others.Wait()
	var flushed atomic.Bool
	others.Go(func() {
		defer flushed.Store(true)
		h.Equal(t, "flushing", j.flush(t.Context()), nil)
	})
	taskOf := func(round int) string { return fmt.Sprint(round%rounds*(waiting/rounds) | 1) }
	others.Go(func() {
		for round := 0; !flushed.Load() && !t.Failed(); round++ {
			rows, err := j.read(t.Context(), false, []string{taskOf(round)})
			h.Equal(t, "a reader's owner and error", fmt.Sprint(rows[taskOf(round)].owner, " ", err), "ann <nil>")
		}
	})
	for round := range rounds {
		h.Equal(t, "the owner after a second claim", writeOne(t, j, row{id: taskOf(round), owner: "bob"}).owner, "ann")
		writeOne(t, j, row{id: fmt.Sprint("new", round), owner: "bob"})
	}
	others.Wait()
	restarted := open()
	h.Must(t, restarted.flush(t.Context()))
	h.Equal(t, "ann's tasks", count(t, j.db, "task_owners WHERE owner = 'ann'"), waiting/2)
	h.Equal(t, "bob's tasks", count(t, j.db, "task_owners WHERE owner = 'bob'"), rounds)
}

func TestAMoveThatFailsLosesNothing(t *testing.T) {
	open := journals(t)
	j := open()
	writeOne(t, j, row{id: "t", owner: "ann"})
	_, err := j.db.Exec(t.Context(), "CREATE TRIGGER refuse BEFORE INSERT ON owner_journal BEGIN SELECT RAISE(ABORT, 'no room'); END")
	h.Must(t, err)
	h.Contains(t, fmt.Sprint(j.flush(t.Context())), "no room")
	h.Contains(t, fmt.Sprint(j.write(t.Context(), rowsByID{"u": {id: "u", owner: "bob"}})), "no room")
	for _, from := range []*journal{j, open()} {
		h.Equal(t, "the stored task", readOne(t, from, false, "t"), "ann 0")
		h.Equal(t, "the refused task", readOne(t, from, false, "u"), " 0")
	}
}

func TestADamagedEntryIsNeverTakenForNoOwner(t *testing.T) {
	for _, text := range []string{"task,t,ann,0\n", "task,t,ann,,soon\n", "tusk,t,ann,,0\n", "\n"} {
		j := journals(t)()
		_, err := j.db.Exec(t.Context(), insertEntry, 1, text)
		h.Must(t, err)
		_, err = j.read(t.Context(), false, []string{"t"})
		h.Contains(t, fmt.Sprint(err), "entry 1: line 1 is damaged")
		h.Contains(t, fmt.Sprint(j.write(t.Context(), rowsByID{"t": {id: "t", owner: "bob"}})), "is damaged")
	}
}
