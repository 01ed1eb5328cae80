package replay

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

const (
	maxNonces          = 500_000
	maxNoncesPerCaller = 125_000
	// A sweep holds the lock for one shard: some 2,000 nonces when the store is full.
	shardCount = 256
	// fullSweepInterval is how often a shard may be swept early, to make room.
	fullSweepInterval = time.Second
)

var (
	errSeen       = fmt.Errorf("%w: the nonce was used before", ErrReplay)
	errCallerFull = fmt.Errorf("%w for this caller", ErrFull)
)

// digest stands for a caller's nonce. It is keyed, so that nobody can choose its shard.
type digest [16]byte

// callerID only divides the capacity: two callers with the same id share a quota, not nonces.
type callerID uint32

type entry struct {
	stored int64 // Unix nanoseconds
	caller callerID
	serial uint32 // tells this use of the nonce from a later one
}

type shard struct {
	entries map[digest]entry
	swept   int64
}

// checkTime is a check's view of time. The lifetime comes with each check and is not
// stored, so that a reload which widens the window extends the nonces already held.
type checkTime struct {
	now, oldestLive int64 // Unix nanoseconds
	sweepEvery      time.Duration
	lead            time.Duration // dates the entry ahead, for one that brings its own lifetime
}

// Store remembers nonces in bounded memory or in Redis, across reloads. It sweeps as it
// is used, and needs no closing.
type Store struct {
	shared                   *sharedSet // nil keeps them in memory
	secret                   [16]byte
	capacity, callerCapacity int

	mu       sync.Mutex
	shards   [shardCount]shard
	total    int
	byCaller map[callerID]int32
	serial   uint32
}

// NewStore returns the store that replicas share, or with a nil shared an empty one.
func NewStore(shared *store.Redis) *Store { return newStore(shared, "nonces") }

func newStore(shared *store.Redis, name string) *Store {
	s := &Store{shared: newSharedSet(shared, name), capacity: maxNonces, callerCapacity: maxNoncesPerCaller, byCaller: map[callerID]int32{}}
	rand.Read(s.secret[:])
	return s
}

// spend stores a nonce unless it is live already or there is no room.
func (s *Store) spend(ctx context.Context, caller string, n nonce, at checkTime) (Ticket, error) {
	if s.shared != nil {
		return s.addShared(ctx, caller, n, at)
	}
	return s.add(caller, n, at)
}

func (s *Store) add(caller string, n nonce, at checkTime) (Ticket, error) {
	owner, key := s.digests(caller, n)
	s.mu.Lock()
	defer s.mu.Unlock()
	home := &s.shards[key[0]]
	s.sweepIfDue(home, at, at.sweepEvery)
	s.makeRoom(owner, at)

	// From here on the lock is not let go, which makes the check and the store one step.
	if old, found := home.entries[key]; found {
		if old.stored >= at.oldestLive {
			return Ticket{}, errSeen
		}
		s.forget(home, key, old)
	}
	if err := s.roomFor(owner); err != nil {
		return Ticket{}, err
	}
	if home.entries == nil {
		home.entries = map[digest]entry{}
	}
	s.serial++
	home.entries[key] = entry{stored: at.now + int64(at.lead), caller: owner, serial: s.serial}
	s.byCaller[owner]++
	s.total++
	return Ticket{store: s, key: key, serial: s.serial}, nil
}

func (s *Store) remove(key digest, serial uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	home := &s.shards[key[0]]
	if e, found := home.entries[key]; found && e.serial == serial {
		s.forget(home, key, e)
	}
}

// Flush forgets every nonce, and returns how many there were.
func (s *Store) Flush(ctx context.Context) (int, error) {
	if s.shared != nil {
		return s.shared.forgetAll(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	flushed := s.total
	s.shards, s.total, s.byCaller = [shardCount]shard{}, 0, map[callerID]int32{}
	return flushed, nil
}

func (s *Store) digests(caller string, n nonce) (callerID, digest) {
	var room [128]byte
	owner := sha256.Sum256(append(append(room[:0], s.secret[:]...), caller...))
	key := sha256.Sum256(append(append(append(room[:0], owner[:]...), byte(n.origin)), n.value...))
	return callerID(binary.BigEndian.Uint32(owner[:])), digest(key[:])
}

func (s *Store) roomFor(owner callerID) error {
	switch {
	case int(s.byCaller[owner]) >= s.callerCapacity:
		return errCallerFull
	case s.total >= s.capacity:
		return ErrFull
	}
	return nil
}

// makeRoom sweeps ahead of time while there is no room, so that expired nonces cause
// no refusal. It lets other checks in between two shards.
func (s *Store) makeRoom(owner callerID, at checkTime) {
	if s.roomFor(owner) == nil {
		return
	}
	for i := range s.shards {
		if !s.sweepIfDue(&s.shards[i], at, min(at.sweepEvery, fullSweepInterval)) {
			continue
		}
		s.mu.Unlock()
		runtime.Gosched()
		s.mu.Lock()
		if s.roomFor(owner) == nil {
			return
		}
	}
}

func (s *Store) sweepIfDue(sh *shard, at checkTime, interval time.Duration) bool {
	// Abs, so that a clock which was set back does not put sweeping off.
	if len(sh.entries) == 0 || time.Duration(at.now-sh.swept).Abs() < interval {
		return false
	}
	sh.swept = at.now
	for key, e := range sh.entries {
		if e.stored < at.oldestLive {
			s.forget(sh, key, e)
		}
	}
	if len(sh.entries) == 0 {
		sh.entries = nil // a map never shrinks
	}
	return true
}

func (s *Store) forget(sh *shard, key digest, e entry) {
	delete(sh.entries, key)
	s.total--
	if s.byCaller[e.caller]--; s.byCaller[e.caller] == 0 {
		delete(s.byCaller, e.caller)
	}
}
