package limits

import (
	"crypto/sha256"
	"maps"
	"sync"
	"time"
)

const (
	// maxKeys callers have a bucket of their own in each limit.
	maxKeys = 50_000
	// overflowBucket serves all the others. Its length is not a digest's.
	overflowBucket = "overflow"
)

type digest [16]byte

func digestOf(key string) digest {
	sum := sha256.Sum256([]byte(key))
	return digest(sum[:])
}

// keySet caps the number and the size of the keys that reach a store.
type keySet struct {
	capacity    int
	idle, sweep time.Duration
	start       time.Time

	mu        sync.Mutex
	lastUsed  map[digest]time.Duration // since start
	nextSweep time.Duration
}

func newKeySet(capacity int, idle, sweep time.Duration) *keySet {
	return &keySet{capacity: capacity, idle: idle, sweep: sweep, start: time.Now(), lastUsed: map[digest]time.Duration{}}
}

// bucketOf names the bucket of key. A full set sends new keys to the overflow bucket
// and evicts nobody, so a flood neither harms known callers nor resets their counts.
func (s *keySet) bucketOf(key string, now time.Time) string {
	id, elapsed := digestOf(key), now.Sub(s.start)

	s.mu.Lock()
	defer s.mu.Unlock()
	if elapsed >= s.nextSweep {
		maps.DeleteFunc(s.lastUsed, func(_ digest, used time.Duration) bool { return elapsed-used > s.idle })
		s.nextSweep = elapsed + s.sweep
	}
	if _, known := s.lastUsed[id]; !known && len(s.lastUsed) >= s.capacity {
		return overflowBucket
	}
	s.lastUsed[id] = elapsed
	return string(id[:])
}

// usedSince is bucketOf for a reader: it neither adds key nor keeps it alive.
func (s *keySet) usedSince(key string, since time.Time) (bucket string, used bool) {
	id := digestOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	last, known := s.lastUsed[id]
	return string(id[:]), known && last > since.Sub(s.start)
}
