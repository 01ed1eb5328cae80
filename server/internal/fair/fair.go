// Package fair shares a few slots, such as a database's connections, among all who wait for one.
//
// Kinds of work take turns, and so do the callers within a kind, however often each
// asks. Where there are several slots, no kind holds them all.
package fair

import (
	"context"
	"slices"
	"sync"
)

// Kind is a kind of work.
type Kind int

// The kinds of work. Other is the work of a context that names no kind.
const (
	Other Kind = iota
	Owners
	Webhooks
	Notifications
	Deliveries
	Registry
	AgentAuth
	Identity
	Quotas
	Sweeps
	// Strangers is work for someone who has shown no credential yet.
	Strangers
	kinds
)

type party struct {
	kind   Kind
	caller string
}

type partyKey struct{}

// As returns a context under which a Queue is asked for this kind of work and this caller.
func As(ctx context.Context, kind Kind, caller string) context.Context {
	return context.WithValue(ctx, partyKey{}, party{kind, caller})
}

// Queue hands out slots. It is safe for concurrent use.
type Queue struct {
	mu      sync.Mutex
	free    int
	perKind int
	lines   [kinds]line
	last    Kind // the kind that was served last
}

// line is the slots that one kind holds, and the queue of its callers.
type line struct {
	held    int
	callers []string                   // those that wait, the next to be served first
	waiting map[string][]chan struct{} // by caller, oldest first; closed when served
}

// NewQueue returns a queue for so many slots.
func NewQueue(slots int) *Queue {
	q := &Queue{free: slots, perKind: max(slots-1, 1)}
	for kind := range q.lines {
		q.lines[kind].waiting = map[string][]chan struct{}{}
	}
	return q
}

// Acquire waits for a slot until ctx ends. Call release once.
func (q *Queue) Acquire(ctx context.Context) (release func(), _ error) {
	asker, _ := ctx.Value(partyKey{}).(party)
	l, served := &q.lines[asker.kind], make(chan struct{})
	release = func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.free++
		l.held--
		q.serve()
	}
	q.mu.Lock()
	l.join(asker.caller, served)
	q.serve()
	q.mu.Unlock()
	select {
	case <-served:
		return release, nil
	default: // Done costs a channel
	}
	select {
	case <-served:
		return release, nil
	case <-ctx.Done():
	}
	q.mu.Lock()
	left := l.leave(asker.caller, served)
	q.mu.Unlock()
	if !left { // it was served at the same moment
		release()
	}
	return nil, ctx.Err()
}

// serve gives a free slot to the next kind that can use it. Each change frees one slot or adds one waiter, so one is enough.
func (q *Queue) serve() {
	for step := Kind(1); step <= kinds && q.free > 0; step++ {
		kind := (q.last + step) % kinds
		if l := &q.lines[kind]; len(l.callers) > 0 && l.held < q.perKind {
			q.free, q.last = q.free-1, kind
			l.serveNext()
			return
		}
	}
}

func (l *line) join(caller string, served chan struct{}) {
	if len(l.waiting[caller]) == 0 {
		l.callers = append(l.callers, caller)
	}
	l.waiting[caller] = append(l.waiting[caller], served)
}

func (l *line) serveNext() {
	caller := l.callers[0]
	served := l.waiting[caller][0]
	if l.leave(caller, served); len(l.waiting[caller]) > 0 {
		l.callers = append(l.callers[1:], caller)
	}
	l.held++
	close(served)
}

// leave reports whether served was still waiting.
func (l *line) leave(caller string, served chan struct{}) bool {
	at := slices.Index(l.waiting[caller], served)
	if at < 0 {
		return false
	}
	if l.waiting[caller] = slices.Delete(l.waiting[caller], at, at+1); len(l.waiting[caller]) == 0 {
		delete(l.waiting, caller)
		l.callers = slices.DeleteFunc(l.callers, func(other string) bool { return other == caller })
	}
	return true
}
