package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
)

// The agent's paths, by what it answers with.
const (
	messagePath = "/message"
	taskPath    = "/task"    // a new task
	v1TaskPath  = "/v1-task" // the same in A2A 1.0
	largePath   = "/large"   // a very large message
	echoPath    = "/echo"    // the text that it was sent
	eventsPath  = "/events"  // a whole stream in one write
)

const (
	streamEvents = 20
	message      = `{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[{"kind":"text","text":"Done."}]}}`
)

// agent gives fixed answers, with TLS and without, and also serves the issuer's keys.
type agent struct {
	address, tlsAddress string
	keySet              []byte
	tasks               atomic.Int64
}

func listen() (net.Listener, error) {
	return new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
}

func startAgent(keySet []byte, secure *tls.Config) (*agent, error) {
	plain, err := listen()
	second, secondErr := listen()
	if err := errors.Join(err, secondErr); err != nil {
		return nil, err
	}
	a := &agent{address: plain.Addr().String(), tlsAddress: second.Addr().String(), keySet: keySet}
	for _, listener := range []net.Listener{plain, tls.NewListener(second, secure)} {
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go a.serve(newWire(conn))
			}
		}()
	}
	return a, nil
}

func (a *agent) url(secure bool) string {
	if secure {
		return "https://" + a.tlsAddress
	}
	return "http://" + a.address
}

func (a *agent) serve(w *wire) {
	defer w.Close()
	var body, answer []byte
	for w.read() == nil {
		switch body = body[:0]; {
		case bytes.Contains(w.start, []byte("/jwks")):
			body = append(body, a.keySet...)
		case bytes.HasPrefix(w.start, []byte("GET")):
			body = append(body, `{"name":"bench","capabilities":{"streaming":true},"skills":[]}`...)
		case bytes.Contains(w.start, []byte(eventsPath)):
			body = appendEvents(body, a.tasks.Add(1))
			_, _ = fmt.Fprintf(w, "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)
			continue
		case bytes.Contains(w.body[:min(len(w.body), 64)], []byte("message/stream")): // it stays open until the gateway leaves
			_, _ = w.Write([]byte("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: " + message + "\n\n"))
			continue
		case bytes.Contains(w.start, []byte(largePath)):
			_, _ = fmt.Fprintf(w, "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(message)+hostileAnswer, message)
			for spaces, sent := bytes.Repeat([]byte(" "), megabyte), 0; sent < hostileAnswer; sent += megabyte {
				_, _ = w.Write(spaces)
			}
			continue
		case bytes.Contains(w.start, []byte(echoPath)):
			_, parts, _ := bytes.Cut(w.body, []byte(`"parts":`))
			head, _, _ := strings.Cut(message, "[")
			body = append(append(body, head...), parts[:len(parts)-1]...)
		case bytes.Contains(w.start, []byte(taskPath)):
			body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"task-%d","contextId":"context-%[1]d","status":{"state":"completed"}}}`, a.tasks.Add(1))
		case bytes.Contains(w.start, []byte(v1TaskPath)):
			body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":1,"result":{"task":{"id":"task-%d","contextId":"context-%[1]d","status":{"state":"TASK_STATE_COMPLETED"}}}}`, a.tasks.Add(1))
		default:
			body = append(body, message...)
		}
		answer = fmt.Appendf(answer[:0], "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		if _, err := w.Write(answer); err != nil {
			return
		}
	}
}

// appendEvents writes a new task, the pieces of its artifact, and its end.
func appendEvents(body []byte, task int64) []byte {
	number := strconv.FormatInt(task, 10)
	ids := `"task-` + number + `","contextId":"context-` + number + `"`
	event := func(kind, rest string) {
		for _, piece := range []string{`data: {"jsonrpc":"2.0","id":1,"result":{"kind":`, kind, ids, rest, "}}\n\n"} {
			body = append(body, piece...)
		}
	}
	event(`"task","id":`, `,"status":{"state":"working"}`)
	for range streamEvents - 2 {
		event(`"artifact-update","taskId":`, `,"append":true,"artifact":{"artifactId":"a","parts":[{"kind":"text","text":"and a few more words "}]}`)
	}
	event(`"status-update","taskId":`, `,"final":true,"status":{"state":"completed"}`)
	return body
}
