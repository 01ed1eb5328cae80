package connections

import (
	"math"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/sentinel/sentinel/server/refusal"
)

// evicted is added to a connection's calls, so that no further call can make them positive.
const evicted = math.MinInt32 / 2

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
	awaitsHeaders atomic.Bool
	// plainHTTP2 is set beside isHTTP2 if no TLS lies between this and the frames.
	isHTTP2, plainHTTP2 atomic.Bool

	// held is its part of requestMemory, and outOfMemory is set if it was closed for that.
	held        atomic.Int64
	outOfMemory atomic.Bool
	// madeRoom is set if it was closed for another connection's sake.
	madeRoom atomic.Bool

	mu          sync.Mutex
	headerBytes int64
	preface     string      // what has yet to come of HTTP/2's, while the first bytes match it
	streams     *streams    // nil for HTTP/1
	idleTimer   *time.Timer // of HTTP/2
	closed      bool
}

func newConn(l *listener, inner net.Conn, from *peer) *conn {
	c := &conn{Conn: inner, listener: l, peer: from}
	if l.takesPlainHTTP2 {
		c.preface = http2.ClientPreface
	}
	c.waitingSince.Store(time.Now().UnixNano())
	c.awaitsHeaders.Store(true)
	return c
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.plainHTTP2.Load() {
		c.countFrames(p[:n], nil)
	} else if c.awaitsHeaders.Load() {
		c.countHeaders(p[:n])
	}
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if c.plainHTTP2.Load() {
		c.countFrames(nil, p[:n])
	}
	return n, err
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
	c.awaitsHeaders.Store(false)
	if c.isHTTP2.Load() {
		size := headerSize(r)
		c.account(func() { c.streams.reachedHandler(size) })
	} else if !HasManyHeaders(r) {
		c.releaseHeaders()
	}
}

// follow is the server's ConnState.
func (c *conn) follow(served net.Conn, state http.ConnState) {
	if c.isHTTP2.Load() {
		c.followIdle(served, state)
	}
	switch state {
	case http.StateActive:
		c.unread.Store(true)
		c.awaitsHeaders.Store(false)
	case http.StateIdle:
		c.answering.Store(false)
		c.unread.Store(false)
		c.waitingSince.Store(time.Now().UnixNano())
		c.releaseHeaders()
		c.awaitsHeaders.Store(!c.isHTTP2.Load())
	case http.StateClosed, http.StateHijacked:
		c.account(func() { c.closed = true })
		c.listener.mu.Lock()
		c.listener.forget(c)
		c.listener.mu.Unlock()
		c.recordUnread()
	}
}

// recordUnread passes over an idle connection that has been used, a health check that only connects, and one that made room for another.
func (c *conn) recordUnread() {
	timedOut := time.Since(time.Unix(0, c.waitingSince.Load())) >= c.listener.headerTimeout
	recorder, outOfMemory := c.listener.Recorder, c.outOfMemory.Load()
	if !outOfMemory && (c.madeRoom.Load() || !c.unread.Load() && (c.used.Load() || !timedOut)) {
		return
	}
	record := recorder.BeginEvent("connection")
	record.ClientAddress, _, _ = net.SplitHostPort(c.RemoteAddr().String())
	record.Blocked, record.BlockReason, record.Reason = true, string(refusal.InvalidRequest), "the request's headers could not be read"
	if outOfMemory {
		record.BlockReason, record.Reason = string(refusal.GlobalLimit), "memory for unfinished requests was short, and this address held most"
	} else if timedOut {
		record.BlockReason, record.Reason = string(refusal.RequestTimeout), "the request's headers did not arrive in time"
	}
	recorder.End(record)
}
