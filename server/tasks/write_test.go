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

func TestABatchWaitsOnlyWhileCallsCrowd(t *testing.T) {
	for name, c := range map[string]struct {
		expected    int
		arrivals    []time.Duration
		size        int
		gatheredFor time.Duration
	}{
		"one after another":    {1, []time.Duration{1, 2}, 1, 1},
		"a crowd":              {3, []time.Duration{1, 2, 3, 4}, 3, 3},
		"a crowd that thins":   {3, []time.Duration{1, 2}, 2, 1 + gatherTime},
		"a call after a pause": {3, []time.Duration{2 * quietTime}, 1, 2 * quietTime},
	} {
		synctest.Test(t, func(t *testing.T) {
			o, began := &Owners{ctx: t.Context(), writes: make(chan *write, maxBatch)}, time.Now()
			for _, after := range c.arrivals {
				time.AfterFunc(after, func() { o.writes <- &write{} })
			}
			h.Equal(t, name+": size", len(o.gather(c.expected)), c.size)
			h.Equal(t, name+": time", time.Since(began), c.gatheredFor)
		})
	}
}
