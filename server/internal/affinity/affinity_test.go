package affinity_test

import (
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	"github.com/sentinel/sentinel/server/tasks"
	h "github.com/sentinel/sentinel/test/harness"
)

func open(t *testing.T, db *store.DB) *affinity.Store {
	s := affinity.New(db)
	t.Cleanup(s.Close)
	return s
}

func TestTheFirstBindingAndTheFirstMoveWin(t *testing.T) {
	db := storetest.Open(t)
	replicas := []*affinity.Store{open(t, db), open(t, db)}
	got := make([]affinity.Bindings, 32)
	var racers sync.WaitGroup
	for i := range got {
		racers.Go(func() {
			got[i], _ = replicas[i%2].Bind(affinity.Bindings{"context": fmt.Sprint(i), fmt.Sprint("task", i): "own"})
		})
	}
	racers.Wait()
	stored, err := open(t, db).Find(t.Context(), "context", "unknown")
	h.Must(t, err)
	h.Equal(t, "bindings found", len(stored), 1)
	for i := range got {
		h.Equal(t, "what a racer was told", got[i], affinity.Bindings{"context": stored["context"], fmt.Sprint("task", i): "own"})
	}
	for i, to := range []string{"first", "second"} {
		at, err := replicas[i].Move(t.Context(), "context", stored["context"], to)
		h.Must(t, err)
		h.Equal(t, "the instance after a move", at, "first")
	}
}

func TestABindingLastsAsLongAsItsOwner(t *testing.T) {
	db := storetest.Open(t)
	owners := tasks.NewOwners(db, config.Tasks{TTL: time.Millisecond, ContextTTL: time.Hour}, slog.New(slog.DiscardHandler))
	defer owners.Close()
	ownership, err := owners.Find(t.Context(), "echo", "alice", &a2a.Call{Operation: a2a.Send})
	h.Must(t, err)
	h.Must(t, ownership.Learn(a2a.Subject{TaskID: "live", ContextID: "c"}))
	h.Must(t, ownership.Learn(a2a.Subject{TaskID: "done", Finished: true}))
	live, context, done := ownership.TaskKey("live"), ownership.ContextKey("c"), ownership.TaskKey("done")
	_, err = open(t, db).Bind(affinity.Bindings{live: "a", context: "a", done: "a"})
	h.Must(t, err)
	var left affinity.Bindings
	h.Eventually(t, "the finished task's binding is swept", func() bool {
		left, err = open(t, db).Find(t.Context(), live, context, done)
		return err == nil && left[done] == ""
	})
	h.Equal(t, "the bindings that are left", left, affinity.Bindings{live: "a", context: "a"})
}
