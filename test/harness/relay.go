package harness

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Relay stands for the network between the gateway and a server.
type Relay struct {
	// Address leads to the server.
	Address string

	mu         sync.Mutex
	links      []*link
	unanswered []byte
}

// link is one connection through a Relay.
type link struct{ silent, losesAnswers atomic.Bool }

// NewRelay carries connections to target until the test ends.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &Relay{Address: listener.Addr().String()}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			l := new(link)
			r.mu.Lock()
			r.links = append(r.links, l)
			r.mu.Unlock()
			go l.carry(near, far, func(sent []byte) bool { r.matchRequest(l, sent); return true })
			go l.carry(far, near, func([]byte) bool { return !l.losesAnswers.Load() })
		}
	}()
	return r
}

func (l *link) carry(from, to net.Conn, goesOn func([]byte) bool) {
	buffer := make([]byte, 32<<10)
	for n, err := from.Read(buffer); err == nil && goesOn(buffer[:n]); n, err = from.Read(buffer) {
		if !l.silent.Load() {
			_, _ = to.Write(buffer[:n])
		}
	}
	if !l.silent.Load() {
		_ = to.Close()
	}
}

func (r *Relay) matchRequest(l *link, sent []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unanswered != nil && bytes.Contains(sent, r.unanswered) {
		l.losesAnswers.Store(true)
	}
}

// Silence makes the open connections lose all that is sent, and tell nobody. New ones work.
func (r *Relay) Silence() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.links {
		l.silent.Store(true)
	}
}

// LoseAnswersTo delivers a request that holds text, and then hangs up in place of the answer.
func (r *Relay) LoseAnswersTo(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unanswered = []byte(text)
}
