package tasks

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// withJournal opens a SQLite database in which an earlier release has left these entries.
func withJournal(t *testing.T, entries ...string) *Owners {
	db := storetest.OpenAt(t, config.Storage{Dir: t.TempDir()})
	for i, text := range entries {
		_, err := db.Exec(t.Context(), "INSERT INTO owner_journal (number, owners) VALUES ($1, $2)", i+1, text)
		h.Must(t, err)
	}
	o := NewOwners(db, config.Tasks{TTL: time.Hour, ContextTTL: time.Hour}, slog.New(slog.DiscardHandler))
	t.Cleanup(o.Close)
	return o
}

func TestOwnersInAnOldJournalHoldFromTheFirstReadOrWrite(t *testing.T) {
	entries := []string{"task,swept,ann,,1\n", "", "task,t,ann,c,0\ncontext,c,ann,,1\ntask,live,ann,c,0\n", "task,t,ann,c,5\n"}
	o, found := withJournal(t, entries...), rowsByID{}
	h.Must(t, o.find(t.Context(), found, false, []string{"t", "swept"}))
	h.Equal(t, "tasks", found, rowsByID{"t": {id: "t", owner: "ann", stamp: 5}})
	h.Equal(t, "the context", readOne(t, o.stored, true, "c"), "ann 1")
	h.Equal(t, "live tasks in it", count(t, o.db, "task_owners WHERE context = 'c' AND finished = 0"), 1)
	h.Equal(t, "entries left", count(t, o.db, "owner_journal"), 0)

	stored, err := withJournal(t, entries...).store([]row{{id: "t", owner: "bob"}})
	h.Must(t, err)
	h.Equal(t, "the owner after another's claim", stored["t"].owner, "ann")
}

func TestAMoveThatFailsLosesNothing(t *testing.T) {
	o := withJournal(t, "task,t,ann,,0\n")
	_, err := o.db.Exec(t.Context(), "CREATE TRIGGER refuse BEFORE DELETE ON owner_journal BEGIN SELECT RAISE(ABORT, 'no room'); END")
	h.Must(t, err)
	h.Contains(t, fmt.Sprint(o.Flush(t.Context())), "no room")
	_, err = o.db.Exec(t.Context(), "DROP TRIGGER refuse")
	h.Must(t, err)
	h.Must(t, o.Flush(t.Context()))
	h.Equal(t, "the stored task", readOne(t, o.stored, false, "t"), "ann 0")
}

func TestADamagedEntryIsNeverTakenForNoOwner(t *testing.T) {
	for _, text := range []string{"task,t,ann,0\n", "task,t,ann,,soon\n", "tusk,t,ann,,0\n", "\n"} {
		o := withJournal(t, text)
		h.Contains(t, fmt.Sprint(o.find(t.Context(), rowsByID{}, false, []string{"t"})), "entry 1: line 1 is damaged")
		_, err := o.store([]row{{id: "t", owner: "bob"}})
		h.Contains(t, fmt.Sprint(err), "is damaged")
	}
}
