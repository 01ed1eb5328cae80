package inflight

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Info says whose call it is, and what it asks for.
type Info struct {
	Start                  time.Time
	Subject, ClientAddress string
	// CallingAgent acts for the subject under Agent Auth.
	CallingAgent               string
	Agent, Protocol, Operation string

	RequestID string
	TraceID   [16]byte
	SpanID    [8]byte

	Email, EndUser, KeyID string
	// TaskID is the one that the call names.
	TaskID string
	// Chain names the agents through which the call has come.
	Chain []string
	// Users are all the names of the caller, and of whom it acts for.
	Users []string
	// Expires is when the call's token does, or zero.
	Expires time.Time
}

// Calls is the table of the calls that policy has allowed and that have not ended. The zero value is empty.
// The listener's places bound its size.
type Calls struct {
	mu   sync.Mutex
	open map[*Call]struct{}
	// checked holds the calls that have a Check, and whether each is due before the next round.
	checked map[*Call]bool
	// wake is set while the loop of checks runs.
	wake chan struct{}
}

// Call is one row of the table.
type Call struct {
	Info

	table  *Calls
	checks []Check
	noted  atomic.Bool
	cancel context.CancelCauseFunc
	ended  error // guarded by table.mu
}

// Open adds a call, and returns the context that End cancels. A Check may be zero. Close the call when it is over.
func (t *Calls) Open(ctx context.Context, info Info, checks ...Check) (context.Context, *Call) {
	call := &Call{Info: info, table: t}
	for _, check := range checks {
		if check.Run != nil {
			call.checks = append(call.checks, check)
		}
	}
	ctx, call.cancel = context.WithCancelCause(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open, t.checked = map[*Call]struct{}{}, map[*Call]bool{}
	}
	t.open[call] = struct{}{}
	if len(call.checks) > 0 {
		t.watch(call)
	}
	return ctx, call
}

// All returns the calls that are open now, in no order.
func (t *Calls) All() []*Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	calls := make([]*Call, 0, len(t.open))
	for call := range t.open {
		calls = append(calls, call)
	}
	return calls
}

// MarkNoted reports whether this is the first time that it is called.
func (c *Call) MarkNoted() bool { return !c.noted.Swap(true) }

// Ended reports whether End has been called.
func (c *Call) Ended() bool {
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	return c.ended != nil
}

// End cancels the call. Its caller is told the first cause, which should be a refusal.
func (c *Call) End(cause error) {
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	if c.ended == nil {
		c.ended = cause
		c.cancel(cause)
	}
}

// Close takes the call out of the table. It returns the cause that End was given, or nil.
func (c *Call) Close() error {
	defer c.cancel(nil)
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	delete(c.table.open, c)
	delete(c.table.checked, c)
	return c.ended
}
