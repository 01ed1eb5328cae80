package push

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// takeAll starts as many deliveries like d as it can, for so many owners with so many receivers each.
func takeAll(t *testing.T, w *workers, d delivery, owners, receivers int) (taken []*attempt) {
	for range maxWorkersPerReceiver + 1 {
		for i := range owners * receivers {
			d.owner, d.receiver = fmt.Sprint(i%owners), fmt.Sprint(i/owners)
			if started := w.take(t.Context(), d); started != nil {
				taken = append(taken, started)
			}
		}
	}
	return taken
}

func TestTheBoundsOfDeliveries(t *testing.T) {
	const largest = 2 * (16 << 20) * 4 / 3
	for name, c := range map[string]struct {
		delivery
		owners, receivers, want int
	}{
		"one receiver":           {delivery{}, 1, 1, maxWorkersPerReceiver},
		"its retries":            {delivery{isRetry: true}, 1, 1, maxWorkersPerReceiver / 2},
		"one caller":             {delivery{}, 1, 20, maxWorkersPerOwner},
		"that caller's retries":  {delivery{isRetry: true}, 1, 20, maxWorkersPerOwner / 2},
		"a few callers":          {delivery{}, 10, 1, commonWorkers},
		"many callers":           {delivery{}, 200, 20, 400},
		"too many callers":       {delivery{}, 600, 1, maxWorkers},
		"their retries":          {delivery{isRetry: true}, 600, 1, maxWorkers / 2},
		"the largest bodies":     {delivery{bytes: largest}, 64, 1, 2},
		"the retries with those": {delivery{bytes: largest, isRetry: true}, 64, 1, 1},
	} {
		var w workers
		taken := takeAll(t, &w, c.delivery, c.owners, c.receivers)
		h.Equal(t, name, len(taken), c.want)
		h.Equal(t, name+": room for another caller", w.take(t.Context(), delivery{}) != nil, c.want < maxWorkers)
	}
}

func TestAnAttemptThatHangsYieldsToACallerWithNoRoom(t *testing.T) {
	for name, d := range map[string]delivery{"workers": {}, "memory": {bytes: maxLargeBytes / 2}} {
		synctest.Test(t, func(t *testing.T) {
			var w workers
			hung := takeAll(t, &w, d, maxWorkers, 1)
			retry := d
			retry.isRetry = true
			w.take(t.Context(), d)
			time.Sleep(yieldAfter)
			w.take(t.Context(), retry)
			h.Equal(t, name+": too soon, or for a retry", hung[0].ctx.Err(), nil)

			w.take(t.Context(), d)
			h.Equal(t, name+": which are cut off", []bool{hung[0].ctx.Err() != nil, hung[1].ctx.Err() != nil}, []bool{true, false})
			w.release(hung[0])
			h.Equal(t, name+": it starts", w.take(t.Context(), d) != nil, true)
		})
	}
}
