package tasks

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func twoReplicas(t *testing.T, life time.Duration) (replicas [2]*Owners) {
	cfg := storetest.Config(t)
	for i := range replicas {
		replicas[i] = NewOwners(storetest.OpenAt(t, cfg), config.Tasks{TTL: life, ContextTTL: life}, slog.New(slog.DiscardHandler))
		t.Cleanup(replicas[i].Close)
	}
	return replicas
}

func learn(t *testing.T, owners *Owners, caller string, subject a2a.Subject) error {
	ownership, err := owners.Find(t.Context(), "echo", caller, &a2a.Call{Operation: a2a.Send})
	if err != nil {
		return err
	}
	return ownership.Learn(subject)
}

func status(t *testing.T, owners *Owners, caller, task string) string {
	t.Helper()
	ownership, err := owners.Find(t.Context(), "echo", caller, &a2a.Call{Operation: a2a.GetTask, TaskID: task})
	h.Must(t, err)
	return ownership.Tasks()[0]
}

func TestOfAllWhoRaceForATaskOneOwnsIt(t *testing.T) {
	const tasks, callers = 20, 8
	replicas := twoReplicas(t, time.Hour)
	var won [tasks]atomic.Int32
	var racers sync.WaitGroup
	for i := range tasks * callers {
		racers.Go(func() {
			id := fmt.Sprint("t", i/callers)
			if err := learn(t, replicas[i%2], fmt.Sprint(i%callers), a2a.Subject{TaskID: id, ContextID: id}); err == nil {
				won[i/callers].Add(1)
			} else if !errors.Is(err, ErrTaken) {
				t.Error(err)
			}
		})
	}
	racers.Wait()
	for i := range won {
		h.Equal(t, "winners", won[i].Load(), 1)
	}
}

func TestATaskThatAnotherReplicaFinishedIsForgottenHereToo(t *testing.T) {
	replicas := twoReplicas(t, 300*time.Millisecond)
	for _, id := range []string{"live", "done"} {
		h.Must(t, learn(t, replicas[0], "alice", a2a.Subject{TaskID: id}))
	}
	h.Must(t, learn(t, replicas[1], "alice", a2a.Subject{TaskID: "done", Finished: true}))
	h.Eventually(t, "the finished task is forgotten", func() bool { return status(t, replicas[0], "alice", "done") == Unknown })
	h.Equal(t, "the live task", status(t, replicas[1], "alice", "live"), Own)
}
