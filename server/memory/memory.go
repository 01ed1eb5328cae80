// Package memory paces Go's collector for a gateway, whose heap is mostly a policy that never changes.
//
// Left alone, the collector would walk that policy every few hundred calls while the heap is small, and
// would double a heap that is large. An operator's GOGC is obeyed instead, and GOMEMLIMIT holds either way.
// Without that variable, a container's memory limit takes its place.
package memory

import (
	"context"
	"math"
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

	// A percentage that suited a small heap lets one that has suddenly grown take many times its size. So in service the
	// process also gets a soft limit: surgeLimit, or half as much again as was live if that is more.
	surgeLimit = 288 << 20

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
	// allowed is the operator's or the container's limit. It is 0 until the start is over.
	allowed int64
}

// Pace sets the collector's goal until ctx is done. Calling started gives back what starting up has used.
func Pace(ctx context.Context) (started func()) {
	runtime.MemProfileRate = 0 // nothing serves that profile
	obeyContainer()
	if os.Getenv("GOGC") != "" {
		return release
	}
	p := &pacer{percentFor: percentAtStart}
	p.follow(ctx)
	return func() {
		release()
		p.mu.Lock()
		p.percentFor, p.allowed = percentInService, debug.SetMemoryLimit(-1)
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
	live := sumOf("/gc/heap/live:bytes")
	debug.SetGCPercent(p.percentFor(live + sumOf("/gc/scan/stack:bytes")))
	if p.allowed > 0 {
		debug.SetMemoryLimit(min(p.allowed, max(surgeLimit, int64(min(live+live/2+besideHeap(), math.MaxInt64)))))
	}
}

// besideHeap is what the runtime holds apart from objects and free pages.
func besideHeap() uint64 {
	return sumOf("/memory/classes/heap/stacks:bytes", "/memory/classes/heap/unused:bytes", "/memory/classes/metadata/other:bytes",
		"/memory/classes/metadata/mspan/inuse:bytes", "/memory/classes/metadata/mspan/free:bytes", "/memory/classes/other:bytes")
}

func sumOf(names ...string) (sum uint64) {
	samples := make([]metrics.Sample, len(names))
	for i, name := range names {
		samples[i].Name = name
	}
	metrics.Read(samples)
	for _, sample := range samples {
		sum += sample.Value.Uint64()
	}
	return sum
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
