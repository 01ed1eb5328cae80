package connections

import (
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// net/http makes up to headerBloat bytes of each byte of very short headers, before any handler runs.
	headerBloat = 20
	// freeBytes of each request are not counted. net/http reads that much at a time.
	freeBytes = 4 << 10
	// A request with more than manyHeaders lines keeps its memory until it has been answered.
	manyHeaders = 256

	// evicted is added to a connection's calls, so that no further call can make them positive.
	evicted = math.MinInt32 / 2
)

// conn is a connection, and what is known of it.
type conn struct {
	net.Conn
	listener *listener
	peer     *peer

	// handlers counts the requests that are being handled, and calls those of them that have a Place.
	handlers, calls atomic.Int32
	// waitingSince is when it was opened, or last ended a call or an answer, in Unix nanoseconds.
	waitingSince atomic.Int64
	// used is set by the first request, and unread while bytes have come that no handler has seen.
	used, unread atomic.Bool
	// answering is set from the start of a request until its answer has left.
	answering atomic.Bool

	// awaitsHeaders is set while what is read belongs to the headers of an HTTP/1 request.
	awaitsHeaders, isHTTP2 atomic.Bool

	headerMu     sync.Mutex
	headerBytes  int64
	headerMemory *inflight.Reservation
}

func newConn(l *listener, inner net.Conn, from *peer) *conn {
	c := &conn{Conn: inner, listener: l, peer: from, headerMemory: l.headers.Open(inflight.Holder{Caller: from.key})}
	c.waitingSince.Store(time.Now().UnixNano())
	c.awaitsHeaders.Store(true)
	return c
}

// Read fails when a request's headers find no memory, which closes the connection.
func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.awaitsHeaders.Load() {
		if err := c.countHeaders(int64(n)); err != nil {
			return 0, &net.OpError{Op: "read", Err: err}
		}
	}
	return n, err
}

func (c *conn) countHeaders(bytes int64) error {
	c.headerMu.Lock()
	defer c.headerMu.Unlock()
	if !c.awaitsHeaders.Load() { // it has been closed meanwhile
		return nil
	}
	c.headerBytes += bytes
	return c.headerMemory.Reserve(context.Background(), min(c.headerBytes-freeBytes, bytes)*headerBloat)
}

func (c *conn) releaseHeaders() {
	c.headerMu.Lock()
	defer c.headerMu.Unlock()
	c.headerBytes = 0
	c.headerMemory.Close()
}

// CloseWrite is how net/http ends a refusal of a request that it has not read whole. Without it the caller would get a reset.
func (c *conn) CloseWrite() error {
	if tcp, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (c *conn) beginRequest(r *http.Request) {
	c.used.Store(true)
	c.answering.Store(true)
	c.unread.Store(false)
	if c.awaitsHeaders.Store(false); !HasManyHeaders(r) {
		c.releaseHeaders()
	}
}

// HasManyHeaders reports whether r has more header lines than any client needs. They take far more memory than they look.
func HasManyHeaders(r *http.Request) bool {
	lines := 0
	for _, values := range r.Header {
		lines += len(values)
	}
	return lines > manyHeaders
}

// follow is the server's ConnState.
func (c *conn) follow(served net.Conn, state http.ConnState) {
	switch state {
	case http.StateActive:
		c.unread.Store(true)
		c.awaitsHeaders.Store(false)
		if secure, ok := served.(*tls.Conn); ok && !c.used.Load() {
			c.isHTTP2.Store(secure.ConnectionState().NegotiatedProtocol == "h2")
		}
	case http.StateIdle:
		c.answering.Store(false)
		c.unread.Store(false)
		c.waitingSince.Store(time.Now().UnixNano())
		c.releaseHeaders()
		c.awaitsHeaders.Store(!c.isHTTP2.Load())
	case http.StateClosed, http.StateHijacked:
		c.awaitsHeaders.Store(false)
		c.releaseHeaders()
		c.listener.mu.Lock()
		c.listener.forget(c)
		c.listener.mu.Unlock()
		c.recordUnread()
	}
}

// recordUnread passes over an idle connection that has been used, a health check that only connects, and one that made room.
func (c *conn) recordUnread() {
	timedOut := time.Since(time.Unix(0, c.waitingSince.Load())) >= c.listener.headerTimeout
	recorder := c.listener.Recorder
	if c.calls.Load() < 0 || !c.unread.Load() && (c.used.Load() || !timedOut) {
		return
	}
	record := recorder.BeginEvent("connection")
	record.ClientAddress, _, _ = net.SplitHostPort(c.RemoteAddr().String())
	record.Blocked, record.BlockReason, record.Reason = true, string(refusal.InvalidRequest), "the request's headers could not be read"
	if timedOut {
		record.BlockReason, record.Reason = string(refusal.RequestTimeout), "the request's headers did not arrive in time"
	}
	recorder.End(record)
}
