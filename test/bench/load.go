package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	connections = 32
	sendBytes   = 1024
)

// traffic is the kind of calls that a load makes. Its zero value is sends of sendBytes, over plain JSON-RPC.
type traffic struct {
	tls  *tls.Config
	size int
	// text, if set, is the message's. With newTexts, no two calls have the same.
	text     string
	newTexts bool
	streams  bool
	grpc     bool
}

// client makes the call with a number over a connection of its own.
type client struct {
	io.Closer
	call func(headers string, number int64) error
}

func (t traffic) connect(address, path string) (client, error) {
	if t.grpc {
		return connectGRPC(address, t.tls)
	}
	w, err := dialWith(address, t.tls)
	if err != nil {
		return client{}, err
	}
	method, send := "message/send", w.call
	if t.streams {
		method, send = "message/stream", w.stream
	}
	sender := newSender(path, method, cmp.Or(t.size, sendBytes))
	sender.text = cmp.Or(t.text, sender.text)
	return client{w, func(headers string, number int64) error {
		if t.newTexts {
			const digits = 20
			sender.text = fmt.Sprintf("%0*d%s", digits, number, sender.text[digits:])
		}
		return send(sender.request(headers, number))
	}}, nil
}

// load is calls over a fixed set of connections.
type load struct {
	clients []client
	// headers are those of the request with a number.
	headers func(number int64) string
	sent    atomic.Int64
}

func newLoad(address, path string, kind traffic, headers func(int64) string) (*load, error) {
	l := &load{headers: headers}
	for range connections {
		c, err := kind.connect(address, path)
		if err != nil {
			return nil, err
		}
		l.clients = append(l.clients, c)
	}
	return l, nil
}

func (l *load) close() {
	for _, c := range l.clients {
		_ = c.Close()
	}
}

// run keeps every connection busy while more says so of the next number, and returns each call's latency.
func (l *load) run(more func(number int64) bool) ([]time.Duration, error) {
	return l.runOn(l.clients, func() bool { return more(l.sent.Load()) })
}

// runAlone makes one call after another for a time.
func (l *load) runAlone(length time.Duration) ([]time.Duration, error) {
	began := time.Now()
	return l.runOn(l.clients[:1], func() bool { return time.Since(began) < length })
}

// runAt begins calls at a fixed rate for a time, whether or not the earlier ones have ended.
func (l *load) runAt(perSecond int, length time.Duration) ([]time.Duration, error) {
	calls := int(length.Seconds() * float64(perSecond))
	due := make(chan struct{}, calls)
	go func() {
		defer close(due)
		began := time.Now()
		for n := range calls {
			time.Sleep(time.Until(began.Add(time.Duration(n) * time.Second / time.Duration(perSecond))))
			due <- struct{}{}
		}
	}()
	return l.runOn(l.clients, func() bool { _, more := <-due; return more })
}

func (l *load) runOn(clients []client, more func() bool) ([]time.Duration, error) {
	var (
		all      sync.WaitGroup
		mu       sync.Mutex
		waits    []time.Duration
		failures []error
	)
	for _, c := range clients {
		all.Go(func() {
			var err error
			var own []time.Duration
			for err == nil && more() {
				number := l.sent.Add(1)
				headers, began := l.headers(number), time.Now()
				err = c.call(headers, number)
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
