package history

import (
	"slices"
	"sync"
)

// maxQueued decisions of each share wait for the database. More are lost.
const maxQueued = 10_000

// share is one of the parts into which the queue and the database are divided. Its numbers are stored.
type share int64

const (
	allowedCalls share = iota
	verifiedRefusals
	strangersRefusals
	shareCount
)

// of is the share's part of a whole.
func (s share) of(whole int64) int64 {
	return whole / 100 * [shareCount]int64{allowedCalls: 70, verifiedRefusals: 20, strangersRefusals: 10}[s]
}

// queue is the decisions of one share that wait, the oldest first.
type queue struct {
	mu      sync.Mutex
	entries []*Entry
	// lost counts those that found it full, until the database has that count.
	lost int64
}

func (q *queue) add(e *Entry) (queued bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) >= maxQueued {
		q.lost++
		return false
	}
	q.entries = append(q.entries, e)
	return true
}

func (q *queue) take(most int) []*Entry {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == 0 {
		return nil
	}
	taken := slices.Clone(q.entries[:min(most, len(q.entries))])
	q.entries = slices.Delete(q.entries, 0, len(taken))
	return taken
}

func (q *queue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.entries)
}

// addLost changes the count of the lost, and returns it.
func (q *queue) addLost(decisions int64) int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lost += decisions
	return q.lost
}
