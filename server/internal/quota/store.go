package quota

import (
	"context"
	"database/sql"
	"log/slog"
	"sync"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/sweep"
	"github.com/sentinel/sentinel/server/store"
)

// Store holds the counts. It is safe for concurrent use.
type Store struct {
	db      *store.DB
	log     *slog.Logger
	expired sweep.Sweep

	mu sync.Mutex
	// pending wait for the next commit. There is at most one for each open call.
	pending    []*change
	committing bool
}

// New returns the store of db.
func New(db *store.DB, log *slog.Logger) *Store {
	return &Store{db: db, log: log, expired: sweep.Sweep{Table: "quota_use", Time: "expires", Expired: "expires < $1"}}
}

// Sweep removes the counts of periods that have ended. It is for one goroutine.
func (s *Store) Sweep(ctx context.Context) error {
	const clockSkew = 24 * time.Hour
	return s.expired.Run(ctx, s.db, time.Now().Add(-clockSkew).UnixMilli())
}

// change adds to an account in some counters, to all of them or to none.
type change struct {
	counters []counter
	account  Account
	amount   int64
	// admits is set for a new call, which needs room in each.
	admits bool

	exceeded *ExceededError
	done     chan error
}

// Charge is what one call has taken. A nil Charge has taken nothing. It is for one goroutine.
type Charge struct {
	store           *Store
	account         Account
	ofCalls, ofCost []counter
	cost            int64 // what ofCost have been charged
}

// Take counts a call as 1 in each of quotas, or in none. Its error is an ExceededError, or the database's.
func (s *Store) Take(quotas []*compiler.Quota, account Account, now time.Time) (*Charge, error) {
	charge, taken := &Charge{store: s, account: account, cost: 1}, &change{account: account, amount: 1, admits: true}
	for _, quota := range quotas {
		counter := counterOf(quota, now)
		if taken.counters = append(taken.counters, counter); quota.Count == compiler.CountCost {
			charge.ofCost = append(charge.ofCost, counter)
		} else {
			charge.ofCalls = append(charge.ofCalls, counter)
		}
	}
	if err := s.apply(taken); err != nil {
		return nil, err
	}
	if taken.exceeded != nil {
		return nil, taken.exceeded
	}
	return charge, nil
}

// SetCost corrects what the call has cost. The work is done by then, so a failure is only logged, and the next SetCost makes up for it.
func (c *Charge) SetCost(cost int64) {
	if c != nil && cost != c.cost && c.add(c.ofCost, cost-c.cost) {
		c.cost = cost
	}
}

// Refund undoes Take for a call that the agent never saw.
func (c *Charge) Refund() {
	if c != nil {
		c.add(append(c.ofCalls, c.ofCost...), -1)
		c.ofCalls, c.ofCost = nil, nil
	}
}

func (c *Charge) add(counters []counter, amount int64) bool {
	if len(counters) == 0 {
		return true
	}
	err := c.store.apply(&change{counters: counters, account: c.account, amount: amount})
	if err != nil {
		c.store.log.Warn("quota_not_corrected", "quota", counters[0].quota.Name, "amount", amount, "error", err)
	}
	return err == nil
}

// apply waits even for a caller who has left, or nobody would know what to give back. The database bounds the wait.
func (s *Store) apply(asked *change) error {
	asked.done = make(chan error, 1)
	s.mu.Lock()
	if s.pending = append(s.pending, asked); !s.committing {
		s.committing = true
		go s.commitPending()
	}
	s.mu.Unlock()
	return <-asked.done
}

func (s *Store) commitPending() {
	ctx := fair.As(context.Background(), fair.Quotas, "")
	for {
		s.mu.Lock()
		batch := s.pending
		s.pending, s.committing = nil, len(batch) > 0
		s.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		err := s.db.Write(ctx, func(tx *sql.Tx) error { return commit(ctx, tx, batch) })
		for _, asked := range batch {
			asked.done <- err
		}
	}
}
