package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
)

// The agent's paths: at the first it answers with a message, at the second with a new task, at the third with a very large message,
// and at the fourth with the text that it was sent.
const messagePath, taskPath, largePath, echoPath = "/message", "/task", "/large", "/echo"

// agent gives fixed answers, and also serves the issuer's keys.
type agent struct {
	address string
	keySet  []byte
	tasks   atomic.Int64
}

func startAgent(keySet []byte) (*agent, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	a := &agent{address: listener.Addr().String(), keySet: keySet}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go a.serve(newWire(conn))
		}
	}()
	return a, nil
}

func (a *agent) serve(w *wire) {
	defer w.Close()
	var body, answer []byte
	for w.read() == nil {
		const message = `{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[{"kind":"text","text":"Done."}]}}`
		switch body = body[:0]; {
		case bytes.Contains(w.start, []byte("/jwks")):
			body = append(body, a.keySet...)
		case bytes.HasPrefix(w.start, []byte("GET")):
			body = append(body, `{"name":"bench","capabilities":{"streaming":true},"skills":[]}`...)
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
		default:
			body = append(body, message...)
		}
		answer = fmt.Appendf(answer[:0], "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		if _, err := w.Write(answer); err != nil {
			return
		}
	}
}
