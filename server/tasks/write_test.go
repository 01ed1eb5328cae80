package tasks

import (
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestWithinABatchTheFirstOwnerAndTheFirstFinishStand(t *testing.T) {
	var batch []*write
	for _, r := range []row{{owner: "ann"}, {owner: "bob", stamp: 1}, {owner: "ann", stamp: 2}, {owner: "ann", stamp: 3}} {
		r.id = "t"
		batch = append(batch, &write{rows: []row{r}})
	}
	stored, err := twoReplicas(t, time.Hour)[0].commit(batch)
	h.Must(t, err)
	h.Equal(t, "the row", stored["t"], row{id: "t", owner: "ann", stamp: 2})
}

func TestABatchTakesTheWritesThatAreReadyAndWaitsForNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, began := &Owners{ctx: t.Context(), writes: make(chan *write, 2*maxBatch)}, time.Now()
		for range maxBatch + 3 {
			o.writes <- &write{}
		}
		time.AfterFunc(time.Millisecond, func() { o.writes <- &write{} })
		h.Equal(t, "a full batch", len(o.gather()), maxBatch)
		h.Equal(t, "the rest", len(o.gather()), 3)
		h.Equal(t, "the time for both", time.Since(began), 0)
		h.Equal(t, "a lone write", len(o.gather()), 1)
		h.Equal(t, "its time", time.Since(began), time.Millisecond)
	})
}
