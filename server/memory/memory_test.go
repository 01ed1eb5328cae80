package memory

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
)

func percent() uint64 {
	sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func TestTheGoalFollowsTheHeapUnlessGOGCIsSet(t *testing.T) {
	before := percent()
	t.Setenv("GOGC", "100")
	if Pace(t.Context())(); percent() != before {
		t.Errorf("GOGC was overruled: %d", percent())
	}
	t.Setenv("GOGC", "")
	started := Pace(t.Context())
	if percent() != tightPercent || percentAtStart(2*smallHeap) != usualPercent {
		t.Errorf("at the start a small heap may grow by %d%%, and a large one by %d%%", percent(), percentAtStart(2*smallHeap))
	}
	if started(); percent() != mostPercent {
		t.Errorf("a small heap may grow by %d%%", percent())
	}
	large := make([]byte, 4*headroom)
	for cycles := 0; percent() != leastPercent || debug.SetMemoryLimit(-1) == surgeLimit; cycles++ {
		if runtime.GC(); cycles == 1000 {
			t.Fatalf("a large heap may grow by %d%%", percent())
		}
	}
	if limit := debug.SetMemoryLimit(-1); limit < int64(len(large))*3/2 || limit > int64(len(large))*2 {
		t.Errorf("the soft limit of a large heap is %d MB", limit>>20)
	}
	runtime.KeepAlive(large)
}

func TestTheRoomShrinksAsTheHeapNearsTheCeiling(t *testing.T) {
	for megabytes, want := range map[uint64]int{0: mostPercent, 32: 200, 64: 100, 100: 60, 150: leastPercent, 1000: leastPercent} {
		if got := percentInService(megabytes << 20); got != want {
			t.Errorf("%d MB may grow by %d%%, want %d%%", megabytes, got, want)
		}
	}
}
