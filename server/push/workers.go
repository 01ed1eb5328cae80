package push

import (
	"context"
	"slices"
	"sync"
	"time"
)

// A delivery is a retry if its last attempt failed. A receiver is one caller's webhooks at one host.
const (
	// Retries get half of each of these.
	maxWorkersPerReceiver = 8
	maxWorkersPerOwner    = 16

	// Any delivery may start while fewer than commonWorkers are busy. The others are kept for callers
	// that have little under way, so that webhooks which hang delay only their own caller.
	commonWorkers = 64
	maxWorkers    = 512

	// Deliveries that each need more memory than smallDelivery hold at most maxLargeBytes together.
	smallDelivery = 64 << 10
	maxLargeBytes = 96 << 20

	// After yieldAfter, an attempt is cut off if a caller with nothing under way has no room otherwise.
	yieldAfter = 2 * time.Second
)

// delivery is a hook whose first notification is due.
type delivery struct {
	lease
	receiver string
	isRetry  bool
	bytes    int64 // that it holds while it is under way
}

func (d *delivery) isLarge() bool { return d.bytes > smallDelivery }

// attempt is a delivery under way.
type attempt struct {
	delivery
	began  time.Time
	ctx    context.Context
	cancel context.CancelFunc
}

// workers decides which deliveries may start. The zero value works.
type workers struct {
	mu   sync.Mutex
	busy []*attempt // the oldest first
}

// load is what is under way, as one delivery sees it.
type load struct {
	ofOwner, ofReceiver int
	largeBytes          int64
}

// take returns nil if d has to wait. The attempt's context ends with ctx, or when the attempt must yield.
func (w *workers) take(ctx context.Context, d delivery) *attempt {
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.loadFor(&d)
	hasSlot, hasBytes := len(w.busy) < l.slotsFor(&d), !d.isLarge() || l.largeBytes+d.bytes <= shareOf[int64](&d, maxLargeBytes)
	if !hasSlot || !hasBytes {
		if !d.isRetry && l.ofOwner == 0 {
			w.cutOff(!hasBytes)
		}
		return nil
	}
	started := &attempt{delivery: d, began: time.Now()}
	started.ctx, started.cancel = context.WithCancel(ctx)
	w.busy = append(w.busy, started)
	return started
}

func (w *workers) loadFor(d *delivery) (l load) {
	for _, other := range w.busy {
		if other.isLarge() {
			l.largeBytes += other.bytes
		}
		if other.owner == d.owner {
			if l.ofOwner++; other.receiver == d.receiver {
				l.ofReceiver++
			}
		}
	}
	return l
}

func shareOf[N int | int64](d *delivery, whole N) N {
	if d.isRetry {
		return whole / 2
	}
	return whole
}

// slotsFor is how many workers may be busy once d has started.
func (l load) slotsFor(d *delivery) int {
	switch {
	case l.ofReceiver >= shareOf(d, maxWorkersPerReceiver) || l.ofOwner >= shareOf(d, maxWorkersPerOwner):
		return 0
	case l.ofReceiver == 0 && l.ofOwner < shareOf(d, 2):
		return shareOf(d, maxWorkers)
	default:
		return commonWorkers
	}
}

// cutOff ends the oldest attempt, which then counts as failed. A large retry keeps its memory, or a slow webhook would never get it.
func (w *workers) cutOff(forBytes bool) {
	for _, other := range w.busy {
		if time.Since(other.began) < yieldAfter {
			return
		}
		if other.ctx.Err() == nil && (!forBytes || other.isLarge() && !other.isRetry) {
			other.cancel()
			return
		}
	}
}

func (w *workers) release(done *attempt) {
	done.cancel()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.busy = slices.DeleteFunc(w.busy, func(other *attempt) bool { return other == done })
}
