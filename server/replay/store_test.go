package replay

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestOneOfManyCopiesPasses(t *testing.T) {
	g := strictGuard()
	var passed atomic.Int32
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for id := range 500 {
				if _, err := g.Check(t.Context(), message("alice", id), noon()); err == nil {
					passed.Add(1)
				}
			}
		})
	}
	wg.Wait()
	if passed.Load() != 500 {
		t.Errorf("%d calls passed with 500 nonces", passed.Load())
	}
}

func TestFullStoreRefusesAndForgetsNothing(t *testing.T) {
	g := strictGuard()
	g.store.capacity, g.store.callerCapacity = 15, 10
	for id := range 10 {
		expect(t, g, message("mallory", id), 0, nil)
	}
	expect(t, g, message("mallory", 10), 0, ErrFull)
	for id := range 5 {
		expect(t, g, message("alice", id), time.Minute, nil)
	}
	expect(t, g, message("bob", 0), lifetime, ErrFull)
	for id := range 10 {
		expect(t, g, message("mallory", id), lifetime, ErrReplay)
	}
	for id := range 10 { // the expired ones make room, well before the next regular sweep
		expect(t, g, message("bob", id), lifetime+time.Second, nil)
	}
	expect(t, g, message("alice", 0), lifetime+time.Second, ErrReplay)
}

func TestExpiredNoncesAreSweptEachCleanupInterval(t *testing.T) {
	for interval, want := range map[time.Duration]bool{time.Minute: true, time.Hour: false} {
		g := strictGuard()
		g.cfg.CleanupInterval = interval
		for id := range 10_000 { // visits each shard, which starts its interval
			expect(t, g, message("early", id), -lifetime, nil)
		}
		for id := range 10_000 {
			expect(t, g, message("late", id), time.Second, nil)
		}
		if swept := g.store.total == 10_000 && len(g.store.byCaller) == 1; swept != want {
			t.Errorf("sweeping each %s: %d nonces of %d callers", interval, g.store.total, len(g.store.byCaller))
		}
	}
}

func TestStoreAgreesWithAPlainMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	g := strictGuard()
	g.store.capacity, g.store.callerCapacity = 40, 15
	type use struct{ caller, id int }
	live := map[use]time.Duration{}
	var now time.Duration
	for range 5000 {
		now += time.Duration(1+random.IntN(6)) * time.Second
		next, own := use{random.IntN(3), random.IntN(60)}, 0
		for u, stored := range live {
			if now-stored > lifetime {
				delete(live, u)
			} else if u.caller == next.caller {
				own++
			}
		}
		var want error
		if _, seen := live[next]; seen {
			want = ErrReplay
		} else if len(live) >= 40 || own >= 15 {
			want = ErrFull
		}
		ticket := expect(t, g, message(strconv.Itoa(next.caller), next.id), now, want)
		if random.IntN(5) == 0 {
			ticket.Return(t.Context())
		} else if want == nil {
			live[next] = now
		}
	}
}

func TestFullStoreStaysSmall(t *testing.T) {
	g := strictGuard()
	for i := range maxNonces { // a caller for each nonce costs the most
		if _, err := g.Check(t.Context(), message(strconv.Itoa(i), i), noon()); err != nil {
			t.Fatal(err)
		}
	}
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	t.Logf("%d MB", stats.HeapAlloc>>20)
	if _, err := g.Check(t.Context(), message("alice", 0), noon()); !errors.Is(err, ErrFull) || stats.HeapAlloc > 60<<20 {
		t.Errorf("got %v, with a heap of %d bytes", err, stats.HeapAlloc)
	}
}

func BenchmarkCheck(b *testing.B) {
	g, now := strictGuard(), noon()
	for id := 0; b.Loop(); id++ {
		now = now.Add(5 * time.Millisecond)
		if _, err := g.Check(b.Context(), message("alice", id), now); err != nil {
			b.Fatal(err)
		}
	}
}
