package inflight

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// MaxWait is how long a call waits for memory.
	MaxWait = 3 * time.Second
	// Calls that have waited for stallTime no longer count on the memory of those that do not wait.
	stallTime = 2 * time.Second
	// A call that holds at most smallCall bytes is small. Large ones leave one part in reserveShare of the memory to those.
	smallCall    = 64 << 10
	reserveShare = 16
)

// Why a call gets no memory.
var (
	ErrNoMemory = errors.New("the memory for calls in flight is used up")
	ErrNeverFit = errors.New("the call needs more memory than the process may have")
)

// Memory is a budget of bytes.
//
// No caller holds more than half, with two exceptions. A large call that has no other large call beside it gets what
// it needs, so that no budget is too small for a call within the limits. And an answer may take its request's place.
type Memory struct {
	mu             sync.Mutex
	limit, ceiling int64 // 0 is none
	used           int64
	large          int64 // the part of used that large calls hold
	held           balances
	refused        int       // the large calls that were refused more, and have yet to release what they hold
	waiting        []*waiter // the oldest first
}

// SetLimit sets the budget, and the ceiling that not even a lone call may pass. Zero is no bound.
func (m *Memory) SetLimit(limit, ceiling int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.limit, m.ceiling = limit, ceiling
	m.serveWaiting()
}

// Used is the number of bytes that calls hold.
func (m *Memory) Used() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.used
}

// Open starts one call's reservation, which is empty. Close it when the call ends.
func (m *Memory) Open(holder Holder) *Reservation { return &Reservation{memory: m, holder: holder} }

// request asks for more bytes. Brief ones are held only while the processor works on them.
type request struct {
	by    *Reservation
	bytes int64
	brief bool
}

type waiter struct {
	request
	outcome chan error
	// stalled is set after stallTime, until some call that waits is served.
	stalled bool
}

func (m *Memory) take(ctx context.Context, asked request) error {
	if asked.bytes <= 0 {
		return nil
	}
	w, err := m.grantOrQueue(asked)
	if w == nil {
		return err
	}
	timeout := time.NewTimer(MaxWait)
	defer timeout.Stop()
	defer time.AfterFunc(stallTime, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		w.stalled = true
		m.breakDeadlock()
	}).Stop()
	select {
	case err := <-w.outcome:
		return err
	case <-timeout.C:
		err = ErrNoMemory
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if slices.Contains(m.waiting, w) { // or it has been answered meanwhile
		m.refuse(w, err)
	}
	return <-w.outcome
}

func (m *Memory) grantOrQueue(asked request) (*waiter, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.ceiling > 0 && asked.by.bytes+asked.bytes > m.ceiling:
		return nil, ErrNeverFit
	case m.fits(asked):
		m.add(asked.by, asked.bytes)
		return nil, nil
	}
	w := &waiter{request: asked, outcome: make(chan error, 1)}
	m.waiting = append(m.waiting, w)
	m.breakDeadlock()
	return w, nil
}

func (m *Memory) refuse(w *waiter, cause error) {
	m.waiting = slices.DeleteFunc(m.waiting, func(other *waiter) bool { return other == w })
	if r := w.by; r.largeBytes() > 0 && !r.refused {
		r.refused = true
		m.refused++
	}
	w.outcome <- cause
}

func (m *Memory) add(r *Reservation, bytes int64) {
	m.large -= r.largeBytes()
	r.bytes += bytes
	m.large += r.largeBytes()
	m.used += bytes
	m.held.add(r.holder, bytes)
}

// forLarge is the part of the budget that large calls may have.
func (m *Memory) forLarge() int64 { return m.limit - m.limit/reserveShare }

func (m *Memory) fits(asked request) bool {
	r, accounts := asked.by, asked.by.holder.accounts()
	asSent := r.bytes+asked.bytes <= r.sent+smallCall && m.used+asked.bytes <= (m.forLarge()+m.limit)/2
	switch {
	case m.limit == 0, m.used == r.bytes, asSent && r.sent > smallCall:
		return true
	case r.bytes+asked.bytes <= smallCall: // a lone large call that is over the budget does not shut these out
		return m.used-m.large+min(m.large, m.forLarge())+asked.bytes <= m.limit && m.held[accounts[0]]+asked.bytes <= m.limit/2
	case m.large == r.largeBytes(), asSent:
		return true
	}
	left := m.forLarge() - m.used - asked.bytes
	if left < 0 || m.overOwnShare(asked) {
		return false
	}
	if asked.brief {
		return true
	}
	return !slices.ContainsFunc(accounts[:], func(of account) bool { return of.kind != noAccount && m.held[of]+asked.bytes > shareFactor*left })
}

func (m *Memory) overOwnShare(asked request) bool {
	held := m.held[asked.by.holder.accounts()[0]]
	if asked.brief {
		return held-asked.by.bytes > m.forLarge()/2
	}
	return held+asked.bytes > m.forLarge()/2
}

// serveWaiting lets a call pass an older one that still does not fit, or one large call would hold up all.
func (m *Memory) serveWaiting() {
	if len(m.waiting) == 0 {
		return
	}
	before := len(m.waiting)
	m.waiting = slices.DeleteFunc(m.waiting, func(w *waiter) bool {
		if !m.fits(w.request) {
			return false
		}
		m.add(w.by, w.bytes)
		w.outcome <- nil
		return true
	})
	if len(m.waiting) < before {
		for _, w := range m.waiting {
			w.stalled = false
		}
	}
	m.breakDeadlock()
}

// breakDeadlock refuses the smallest of calls that each hold a part and wait only for each other.
// Left to the timeout, all of them would fail. Beside other large calls, which may end at any moment or never, it does so once they are stalled.
func (m *Memory) breakDeadlock() {
	type group struct {
		bytes    int64
		calls    int
		smallest *waiter
	}
	join := func(s group, w *waiter) group {
		if s.smallest == nil || w.by.bytes <= s.smallest.by.bytes {
			s.smallest = w
		}
		return group{s.bytes + w.by.bytes, s.calls + 1, s.smallest}
	}
	all, stalled, byCaller := group{}, group{}, map[string]group{}
	for _, w := range m.waiting {
		if w.by.largeBytes() == 0 {
			continue
		}
		if w.stalled {
			stalled = join(stalled, w)
		}
		if all = join(all, w); m.overOwnShare(w.request) {
			byCaller[w.by.holder.Caller] = join(byCaller[w.by.holder.Caller], w)
		}
	}
	for caller, own := range byCaller {
		// The caller's small calls cannot free enough to matter.
		if own.calls > 1 && m.held[account{callerAccount, caller}]-own.bytes <= m.used-m.large {
			m.refuse(own.smallest, ErrNoMemory)
			return
		}
	}
	if all.calls > 1 && all.bytes == m.large {
		m.refuse(all.smallest, ErrNoMemory)
	} else if stalled.calls > 1 && m.refused == 0 {
		m.refuse(stalled.smallest, ErrNoMemory)
	}
}
