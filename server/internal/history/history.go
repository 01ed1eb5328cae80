// Package history stores decisions, and finds them again.
//
// No call waits for it: a decision is queued, and stored within a moment or counted as lost. It holds no
// bodies. Allowed calls, verified callers' refusals and strangers' refusals each have a share of the queue and
// of the database, so none pushes out another. Replicas that share a database share their history.
package history

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

const (
	// batchPause lets decisions gather, so that one commit takes many.
	batchPause = 200 * time.Millisecond
	retryPause = time.Second
	// expiryInterval is how often old decisions are removed while no new ones come.
	expiryInterval = time.Minute
)

// ErrOff is what a search gets from a gateway that has never had a console.
var ErrOff = errors.New("history is off")

// Store writes and searches the history for one gateway. It is safe for concurrent use, and stores nothing until Use turns it on.
type Store struct {
	storage config.Storage
	log     *slog.Logger
	// onLoss is told of each decision that will not be stored.
	onLoss func(decisions int)

	on     atomic.Bool
	limits atomic.Pointer[config.History] // nil until it has been on
	queues [shareCount]queue
	rules  policyTexts

	wake    chan struct{} // holds a token while there is work
	stop    context.CancelFunc
	running sync.WaitGroup

	// turn holds a token while the fields below are in use. Unlike a mutex, it can be waited for with a deadline.
	turn chan struct{}
	db   *store.DB // nil until it has been opened
	// unwritten are the batches that have left the queues. One that fails is tried again as it is.
	unwritten      [shareCount][]*Entry
	rulesExpiredAt time.Time
}

// New returns a Store that opens its database once it is needed. Close it.
func New(storage config.Storage, log *slog.Logger, onLoss func(decisions int)) *Store {
	ctx, stop := context.WithCancel(context.Background())
	s := &Store{storage: storage, log: log, onLoss: onLoss, stop: stop, wake: make(chan struct{}, 1), turn: make(chan struct{}, 1)}
	s.running.Go(func() { s.run(ctx) })
	return s
}

// Use says whether decisions are stored from now on, and within which limits.
func (s *Store) Use(limits config.History, on bool) {
	if on || s.limits.Load() != nil { // what was stored earlier must still expire
		s.limits.Store(&limits)
		s.signal()
	}
	s.on.Store(on)
}

// Add queues a copy of e, and never waits. A nil Store is off.
func (s *Store) Add(e *Entry) {
	if s == nil || !s.on.Load() {
		return
	}
	if !s.queues[e.share].add(new(*e)) {
		s.onLoss(1)
	}
	s.signal()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Store) run(ctx context.Context) {
	expiry := time.NewTicker(expiryInterval)
	defer expiry.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-expiry.C:
		}
		err := s.exclusively(ctx, s.flushAndTrim)
		switch {
		case ctx.Err() != nil, errors.Is(err, ErrOff):
			continue
		case err != nil && !failing:
			s.log.Error("history_unavailable", "error", err)
		case err == nil && failing:
			s.log.Info("history_recovered")
		}
		failing = err != nil
		s.pause(ctx, failing)
	}
}

func (s *Store) pause(ctx context.Context, failing bool) {
	pause := batchPause
	switch {
	case failing:
		pause = retryPause
		s.signal()
	case s.backlog() >= batchSize:
		return
	}
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
}

// exclusively runs work alone, with the database open.
func (s *Store) exclusively(ctx context.Context, work func(context.Context) error) (err error) {
	if s.limits.Load() == nil {
		return ErrOff
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.db == nil {
		if s.db, err = store.OpenHistory(ctx, s.storage); err != nil {
			return err
		}
	}
	return work(ctx)
}

// flushAndTrim trims even if it could not write, since that may be what makes room on a full disk.
func (s *Store) flushAndTrim(ctx context.Context) error {
	return errors.Join(s.flush(ctx), s.trim(ctx))
}

func (s *Store) backlog() (decisions int) {
	for i := range s.queues {
		decisions += s.queues[i].len()
	}
	return decisions
}

// Close stores what is queued for as long as ctx allows, and counts the rest as lost.
func (s *Store) Close(ctx context.Context) {
	s.on.Store(false)
	s.stop()
	s.running.Wait()
	err := s.exclusively(ctx, s.flush)
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	lost := s.backlog()
	for _, batch := range s.unwritten {
		lost += len(batch)
	}
	if lost > 0 {
		s.onLoss(lost)
		s.log.Error("history_incomplete", "lost", lost, "error", err)
	}
	if s.limits.Store(nil); s.db != nil {
		_ = s.db.Close() // all that it took has been committed
	}
}
