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
	"sync"
)

const (
	// Between two collections the heap may grow by headroom, up to ceiling, and always by leastPercent.
	headroom     = 64 << 20
	ceiling      = 160 << 20
	leastPercent = 25
	// The collector's own floor of 4 MB grows with the percentage.
	mostPercent = 100 * headroom / (4 << 20)

	// Go never moves an object, so a policy that is compiled between few collections stays spread over all
	// the memory that compiling it took. A heap of up to smallHeap is quick to walk, so the start collects it often.
	smallHeap    = 20 << 20
	tightPercent = 15
	usualPercent = 100
)

// pacer sets the collector's goal after each cycle.
type pacer struct {
	mu         sync.Mutex
	percentFor func(live uint64) int
}

// Pace sets the collector's goal until ctx is done. Calling started gives back what starting up has used.
func Pace(ctx context.Context) (started func()) {
	runtime.MemProfileRate = 0 // nothing serves that profile
	if os.Getenv("GOGC") != "" {
		return release
	}
	p := &pacer{percentFor: percentAtStart}
	p.follow(ctx)
	return func() {
		release()
		p.mu.Lock()
		p.percentFor = percentInService
		p.mu.Unlock()
		p.adjust()
	}
}

func release() {
	runtime.GC() // a pool keeps its contents through one cycle
	debug.FreeOSMemory()
}

func (p *pacer) follow(ctx context.Context) {
	if ctx.Err() == nil {
		p.adjust()
		runtime.AddCleanup(new(*byte), p.follow, ctx) // garbage at once, so this runs after the next cycle
	}
}

func (p *pacer) adjust() {
	p.mu.Lock()
	defer p.mu.Unlock()
	walked := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(walked)
	debug.SetGCPercent(p.percentFor(walked[0].Value.Uint64() + walked[1].Value.Uint64()))
}

func percentAtStart(live uint64) int {
	if live <= smallHeap {
		return tightPercent
	}
	return usualPercent
}

func percentInService(live uint64) int {
	room := min(headroom, ceiling-min(live, ceiling))
	return int(min(max(100*room/max(live, 1), leastPercent), mostPercent))
}
