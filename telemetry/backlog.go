package telemetry

import (
	"sync"
	"time"
)

// backlog takes records off the requests' goroutines, and hands them on in batches from its own.
// It has no limit of its own, because each record in it holds a place in a queue.
type backlog struct {
	wake chan struct{} // holds a token while there is work
	done chan struct{} // closed when the goroutine has ended

	mu      sync.Mutex
	waiting []*exported
	closed  bool
}

func newBacklog(handOver func([]*exported)) *backlog {
	b := &backlog{wake: make(chan struct{}, 1), done: make(chan struct{})}
	go b.run(handOver)
	return b
}

// add loses a record after close. Its queue then counts it as dropped.
func (b *backlog) add(record *exported) {
	b.mu.Lock()
	if !b.closed {
		b.waiting = append(b.waiting, record)
	}
	b.mu.Unlock()
	nudge(b.wake)
}

func (b *backlog) run(handOver func([]*exported)) {
	defer close(b.done)
	var batch []*exported
	for closed := false; !closed; {
		<-b.wake
		time.Sleep(batchPause) // the response goes first, and others join the batch
		b.mu.Lock()
		batch, b.waiting, closed = b.waiting, batch[:0], b.closed
		b.mu.Unlock()
		handOver(batch)
		clear(batch)
	}
}

// close returns when all that was added has been handed on. A nil backlog has nothing.
func (b *backlog) close() {
	if b == nil {
		return
	}
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	nudge(b.wake)
	<-b.done
}

// nudge leaves a token in wake, unless it has one.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
