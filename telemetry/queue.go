package telemetry

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"time"
)

const (
	// defaultQueueSize records of each signal wait for the collector; more are dropped.
	defaultQueueSize = 8192
	maxQueueSize     = 1 << 20
)

// partialSuccess reads how many items a collector refused of a batch that it took. The
// exporters' type for that is internal to them.
var partialSuccess = regexp.MustCompile(`(?s)^[\w :]*OTLP partial success: .*\((\d+) [\w ]+ rejected\)$`)

// queue accounts for the records of one signal, each of which is delivered or counted as
// dropped. It admits no more than the SDK's batcher has room for, because that one drops
// without telling. A nil queue admits nothing.
type queue struct {
	*failures
	size    int
	flush   func(context.Context) error
	notices throttle

	mu      sync.Mutex
	waiting int // admitted, and not yet answered for by the collector
	dropped int64
	closed  bool
}

func newQueue(f *failures, sizeVariable string) (*queue, error) {
	q := &queue{failures: f, size: defaultQueueSize}
	if given := env(sizeVariable); given != "" {
		if q.size, _ = strconv.Atoi(given); q.size < 1 || q.size > maxQueueSize {
			return nil, fmt.Errorf("%s is %q; use a whole number from 1 to %d", sizeVariable, given, maxQueueSize)
		}
	}
	return q, nil
}

// admit gives a record a place, or counts it as dropped.
func (q *queue) admit() bool {
	if q == nil {
		return false
	}
	q.mu.Lock()
	admitted := !q.closed && q.waiting < q.size
	if admitted {
		q.waiting++
	} else {
		q.dropped++
	}
	q.mu.Unlock()
	if !admitted && q.notices.allow(time.Now(), reportInterval) {
		q.log.Warn("the OTLP queue is full: records are being dropped", "signal", string(q.signal), "dropped_total", q.droppedSoFar())
	}
	return admitted
}

// release frees the places of records whose export ended with err.
func (q *queue) release(records int, err error) {
	lost := lostOf(records, err)
	q.mu.Lock()
	if !q.closed {
		q.waiting -= records
		q.dropped += int64(lost)
	}
	q.mu.Unlock()
	q.report(err)
}

func lostOf(records int, err error) int {
	if err == nil {
		return 0
	}
	if match := partialSuccess.FindStringSubmatch(err.Error()); match != nil {
		rejected, _ := strconv.Atoi(match[1]) // too many digits give the largest number
		return min(rejected, records)
	}
	return records
}

func (q *queue) droppedSoFar() int64 {
	if q == nil {
		return 0
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

// close flushes for as long as ctx allows, and counts the rest as dropped.
func (q *queue) close(ctx context.Context) {
	if q == nil {
		return
	}
	reportFlush(q.log, q.signal, q.flush(ctx))
	q.mu.Lock()
	q.dropped += int64(q.waiting)
	q.waiting, q.closed = 0, true
	q.mu.Unlock()
	if total := q.droppedSoFar(); total > 0 {
		q.log.Warn("the OTLP export is incomplete", "signal", string(q.signal), "dropped_total", total)
	}
}
