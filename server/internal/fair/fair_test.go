package fair

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestKindsAndThenCallersTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue(1)
		release, err := q.Acquire(t.Context())
		h.Must(t, err)
		var order []string
		for _, asker := range []party{
			{Owners, "ann"}, {Owners, "ann"}, {Owners, "ann"}, {Owners, "ann"}, {Owners, "bob"}, {Sweeps, "sweep"}, {Sweeps, "sweep"},
		} {
			go func() {
				release, _ := q.Acquire(As(t.Context(), asker.kind, asker.caller))
				order = append(order, asker.caller)
				release()
			}()
			synctest.Wait()
		}
		release()
		synctest.Wait()
		h.Equal(t, "order", strings.Join(order, " "), "ann sweep bob sweep ann ann ann")
	})
}

func TestNoKindHoldsEverySlotAndAWaitThatEndsHoldsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue(3)
		acquire := func(kind Kind) (func(), error) {
			ctx, cancel := context.WithTimeout(As(t.Context(), kind, ""), time.Second)
			defer cancel()
			return q.Acquire(ctx)
		}
		var release func()
		for _, want := range []error{nil, nil, context.DeadlineExceeded} {
			got, err := acquire(Identity)
			if h.Equal(t, "one kind", err, want); err == nil {
				release = got
			}
		}
		for _, want := range []error{nil, context.DeadlineExceeded} {
			_, err := acquire(Owners)
			h.Equal(t, "another kind", err, want)
		}
		release()
		_, err := acquire(Registry)
		h.Equal(t, "after a release", err, nil)
	})
}
