package approval

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

// pollInterval is how soon a waiting call learns of a decision on another replica.
const pollInterval = 500 * time.Millisecond

// waiters are the calls that wait on this replica.
type waiters struct {
	mu      sync.Mutex
	all     map[*waiter]struct{}
	polling bool
}

type waiter struct {
	id, account string
	verified    bool
	woken       chan struct{}
}

// Wait holds a call until its request is no longer pending. The caller should then judge the call again, and Present it.
// Its error is a refusal for a denial, a bound or a gateway that is stopping, and otherwise ctx's cause.
func (s *Service) Wait(ctx context.Context, call *Call, pending *Request) error {
	w := &waiter{id: pending.ID, account: call.Account, verified: call.Caller.Verified, woken: make(chan struct{}, 1)}
	if err := s.join(w); err != nil {
		return pending.named(refusal.From(err))
	}
	defer s.waiting.leave(w)
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.life.Done():
		return pending.named(refusal.Hinted(refusal.ShuttingDown, "Send the same call again: the agent has not seen it, and its request for approval %s is kept", pending.ID))
	case <-w.woken:
	}
	// A denial ends the call, whatever has become of its credential or of the policy.
	denied, err := find(context.WithoutCancel(ctx), s.db.Each, `id = $1 AND status = 'denied'`, pending.ID)
	if len(denied) > 0 {
		return denied[0].Refusal()
	}
	return refusal.OfStorage(err)
}

// Refusal is what a call is told whose request is pending or denied.
func (r *Request) Refusal() error {
	if r.Status == Denied {
		return r.named(refusal.Hinted(refusal.ApprovalDenied, "An approver has denied the request %s. Ask them why, and do not send the same call again", r.ID))
	}
	return r.named(refusal.Hinted(refusal.ApprovalPending,
		"This call needs approval, as the request %s. Send the same call again before %s to go on", r.ID, r.Expires.Format(time.RFC3339)))
}

func (r *Request) named(refused *refusal.Error) error {
	refused.ApprovalID = r.ID
	if refused.Reason == refusal.ApprovalPending { // of an error in a stream, stock clients show only the message
		refused.Message = refused.Entry().Message + ": " + r.ID
	}
	return refused
}

func (s *Service) join(w *waiter) error {
	waiting, settings := &s.waiting, s.settings.Load()
	waiting.mu.Lock()
	defer waiting.mu.Unlock()
	var calls usage
	for other := range waiting.all {
		calls.add(1, other.account == w.account, other.verified)
	}
	if err := calls.check(1, int64(settings.MaxPerCaller), int64(settings.maxWaiting), w.verified, "calls waiting for approval"); err != nil {
		return err
	}
	if !waiting.polling {
		waiting.all, waiting.polling = map[*waiter]struct{}{}, true
		go s.pollWhileCallsWait()
	}
	waiting.all[w] = struct{}{}
	return nil
}

func (ws *waiters) leave(w *waiter) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	delete(ws.all, w)
}

// wake is for a request that this replica has decided, whose calls need not wait for a poll.
func (ws *waiters) wake(id string) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for w := range ws.all {
		if w.id == id {
			w.wake()
		}
	}
}

func (w *waiter) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

// toPoll returns those who wait. Once that is nobody, the loop that asked must end.
func (ws *waiters) toPoll() []*waiter {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.polling = len(ws.all) > 0
	return slices.Collect(maps.Keys(ws.all))
}

// pollWhileCallsWait makes one query for all waiting calls.
func (s *Service) pollWhileCallsWait() {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for range ticker.C {
		waiting := s.waiting.toPoll() // first, so that the query sees the request of each
		if len(waiting) == 0 {
			return
		}
		pending := map[string]bool{}
		err := s.db.Each(s.life, func(rows *sql.Rows) error {
			var id string
			err := rows.Scan(&id)
			pending[id] = true
			return err
		}, `SELECT id FROM approvals WHERE status = 'pending' AND expires > $1`, s.now().UnixMilli())
		for _, w := range waiting {
			if err == nil && !pending[w.id] { // calls wait out a database that is away
				w.wake()
			}
		}
	}
}
