package main

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	connections = 32
	sendBytes   = 1024
)

// load is sends over a fixed set of connections.
type load struct {
	// text, if set, is the message's.
	text  string
	wires []*wire
	path  string
	// headers are those of the request with a number.
	headers func(number int64) string
	sent    atomic.Int64
}

func newLoad(address, path string, headers func(int64) string) (*load, error) {
	l := &load{path: path, headers: headers}
	for range connections {
		w, err := dial(address)
		if err != nil {
			return nil, err
		}
		l.wires = append(l.wires, w)
	}
	return l, nil
}

// run sends while more says so of the next number, and returns each request's latency.
func (l *load) run(more func(number int64) bool) ([]time.Duration, error) {
	var (
		all      sync.WaitGroup
		mu       sync.Mutex
		waits    []time.Duration
		failures []error
	)
	for _, w := range l.wires {
		all.Go(func() {
			var err error
			sender, own := newSender(l.path, "message/send", sendBytes), []time.Duration{}
			sender.text = cmp.Or(l.text, sender.text)
			for err == nil && more(l.sent.Load()) {
				number := l.sent.Add(1)
				request, began := sender.request(l.headers(number), number), time.Now()
				err = w.call(request)
				own = append(own, time.Since(began))
			}
			mu.Lock()
			defer mu.Unlock()
			if waits = append(waits, own...); err != nil && failures == nil {
				failures = append(failures, err)
			}
		})
	}
	all.Wait()
	return waits, errors.Join(failures...)
}
