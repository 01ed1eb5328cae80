package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// collector takes all that one contender exports over OTLP, and counts it.
type collector struct {
	url         string
	spans, logs atomic.Int64
	buffers     sync.Pool
}

func startCollector() (*collector, error) {
	listener, err := listen()
	if err != nil {
		return nil, err
	}
	c := &collector{url: "http://" + listener.Addr().String(), buffers: sync.Pool{New: func() any { return new(bytes.Buffer) }}}
	go func(listener net.Listener) { _ = http.Serve(listener, c) }(listener)
	return c, nil
}

// setting is the line that makes a gateway export here.
func (c *collector) setting() string {
	return fmt.Sprintf("\ntelemetry: {otlp: {endpoint: '%s'}}", c.url)
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body := c.buffers.Get().(*bytes.Buffer)
	defer c.buffers.Put(body)
	body.Reset()
	if _, err := body.ReadFrom(r.Body); err != nil {
		return
	}
	switch r.URL.Path { // in both, field 1 is a resource, whose field 2 is a scope, whose field 2 is an item
	case "/v1/traces":
		c.spans.Add(countFields(body.Bytes(), 1, 2, 2))
	case "/v1/logs":
		c.logs.Add(countFields(body.Bytes(), 1, 2, 2))
	}
	w.Header().Set("Content-Type", "application/x-protobuf")
}

// countFields counts the messages at a path of field numbers. Decoding them would take the load's core.
func countFields(message []byte, path ...protowire.Number) (count int64) {
	if len(path) == 0 {
		return 1
	}
	for len(message) > 0 {
		number, _, length := protowire.ConsumeField(message)
		if length < 0 {
			break
		}
		if number == path[0] {
			value, _ := protowire.ConsumeBytes(message[protowire.SizeTag(number):])
			count += countFields(value, path[1:]...)
		}
		message = message[length:]
	}
	return count
}

// await fails unless so many spans and log records arrive.
func (c *collector) await(spans, logs int64) error {
	for deadline := time.Now().Add(15 * time.Second); c.spans.Load() < spans || c.logs.Load() < logs; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			return fmt.Errorf("records were dropped: the collector has %d of %d spans, and %d of %d log records", c.spans.Load(), spans, c.logs.Load(), logs)
		}
	}
	return nil
}
