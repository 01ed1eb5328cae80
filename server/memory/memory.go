// Package memory paces Go's collector for a gateway, whose heap is mostly a policy that never changes.
//
// Left alone, the collector would walk that policy every few hundred calls while the heap is small, and
// would double a heap that is large. An operator's GOGC is obeyed instead, and GOMEMLIMIT holds either way.
package memory

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// Between two collections the heap may grow by headroom, up to ceiling, and always by leastPercent.
	headroom     = 64 << 20
	ceiling      = 160 << 20
	leastPercent = 25
	// The collector's own floor of 4 MB grows with the percentage.
	mostPercent = 100 * headroom / (4 << 20)
)

// Pace gives back what starting up has used, and sets the collector's goal after each cycle until ctx is done.
func Pace(ctx context.Context) {
	debug.FreeOSMemory()
	if os.Getenv("GOGC") == "" {
		adjust(ctx)
	}
}

func adjust(ctx context.Context) {
	if ctx.Err() != nil {
		return
	}
	walked := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(walked)
	debug.SetGCPercent(percentFor(walked[0].Value.Uint64() + walked[1].Value.Uint64()))
	runtime.AddCleanup(new(*byte), adjust, ctx) // garbage at once, so this runs after the next cycle
}

func percentFor(live uint64) int {
	room := min(headroom, ceiling-min(live, ceiling))
	return int(min(max(100*room/max(live, 1), leastPercent), mostPercent))
}
