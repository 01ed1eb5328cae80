package push

import (
	"context"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

// What may wait for one hook, for all the hooks of one caller, and for all callers.
const (
	maxQueued           = 256
	maxQueuedBytes      = 32 << 20
	maxQueuedPerOwner   = 10_000
	maxQueuedOwnerBytes = 256 << 20
	maxQueuedInAll      = 500_000
	maxQueuedBytesInAll = 4 << 30

	// A queue is short up to this. The second half of a shared bound is kept for short queues that do not fail.
	shortQueue      = 32
	shortQueueBytes = 1 << 20

	// countInterval is how long a replica can miss what the others have queued.
	countInterval = 10 * time.Second
)

// amount is a number of notifications, and their size.
type amount struct{ count, bytes int64 }

func (a amount) exceeds(count, bytes int64) bool { return a.count > count || a.bytes > bytes }

// hasRoom judges the queues as they would be with one more notification.
func hasRoom(hook, owner, all amount, isFailing bool) bool {
	switch {
	case hook.count > 1 && hook.exceeds(maxQueued, maxQueuedBytes),
		owner.exceeds(maxQueuedPerOwner, maxQueuedOwnerBytes), all.exceeds(maxQueuedInAll, maxQueuedBytesInAll):
		return false
	case all.exceeds(maxQueuedInAll/2, maxQueuedBytesInAll/2):
		return !isFailing && !owner.exceeds(shortQueue, shortQueueBytes)
	case owner.exceeds(maxQueuedPerOwner/2, maxQueuedOwnerBytes/2):
		return !isFailing && (hook.count == 1 || !hook.exceeds(shortQueue, shortQueueBytes))
	default:
		return true
	}
}

// backlog is all that waits. Counting it for each notification would hold the writer, so it is counted now and then.
type backlog struct {
	mu      sync.Mutex
	total   amount
	counted time.Time
}

// with is the total, if one more notification of this size were queued.
func (b *backlog) with(bytes int64) amount {
	b.mu.Lock()
	defer b.mu.Unlock()
	return amount{b.total.count + 1, b.total.bytes + bytes}
}

func (b *backlog) add(count, bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.total = amount{b.total.count + count, b.total.bytes + bytes}
}

// count is for the dispatcher alone.
func (b *backlog) count(ctx context.Context, db *store.DB) error {
	if time.Since(b.counted) < countInterval {
		return nil
	}
	var total amount
	err := db.QueryRow(ctx, `SELECT COALESCE(SUM(queued), 0), COALESCE(SUM(queued_bytes), 0) FROM push_hooks WHERE due > 0`).Scan(&total.count, &total.bytes)
	if err == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.total, b.counted = total, time.Now()
	}
	return err
}
