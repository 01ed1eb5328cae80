package connections

import (
	"net/http"
)

const (
	// requestMemory is for all requests that are no admitted call: their headers, and over HTTP/2 their unread bodies.
	requestMemory = 32 << 20
	// A connection that holds at most oneRequest is not closed to make room for its own request.
	oneRequest = 2 << 20

	// net/http makes up to headerBloat bytes of each byte of very short headers, before any handler runs.
	headerBloat = 20
	// freeBytes of each HTTP/1 request are not counted. net/http reads that much at a time.
	freeBytes = 4 << 10
	// A request with more than manyHeaders lines keeps its memory until it has been answered.
	manyHeaders = 256
	// lineBytes is what a parsed header line takes beside its text.
	lineBytes = 64
)

// HasManyHeaders reports whether r has more header lines than any client needs. They take far more memory than they look.
func HasManyHeaders(r *http.Request) bool {
	lines := 0
	for _, values := range r.Header {
		lines += len(values)
	}
	return lines > manyHeaders
}

func headerSize(r *http.Request) int64 {
	size := len(r.Method) + len(r.Host) + 3*len(r.RequestURI) // which is kept as it came, decoded and escaped
	for _, header := range [...]http.Header{r.Header, r.Trailer} {
		for name, values := range header {
			size += len(name) + lineBytes
			for _, value := range values {
				size += len(value) + lineBytes
			}
		}
	}
	return int64(size)
}

// account runs change under c.mu, and then charges the listener with what the connection holds.
func (c *conn) account(change func()) {
	c.mu.Lock()
	change()
	held := max(c.headerBytes-freeBytes, 0) * headerBloat
	if calls := c.calls.Load(); calls < 0 || c.closed {
		held = 0
	} else if c.streams != nil {
		held = c.streams.held(c.handlers.Load(), calls)
	}
	more := held - c.held.Swap(held)
	short := more != 0 && c.listener.held.Add(more) > requestMemory && more > 0
	c.mu.Unlock()
	if short {
		c.listener.freeMemory(c)
	}
}

// countHeaders also finds HTTP/2 without TLS, by its preface.
func (c *conn) countHeaders(read []byte) {
	c.account(func() {
		c.headerBytes += int64(len(read))
		if c.preface == "" {
			return
		}
		n := min(len(read), len(c.preface))
		if string(read[:n]) != c.preface[:n] {
			c.preface = ""
		} else if c.preface = c.preface[n:]; c.preface == "" {
			c.startStreams(0)
			c.plainHTTP2.Store(true)
			c.streams.in.scan(read[n:], c.streams.received)
		}
	})
}

func (c *conn) releaseHeaders() { c.account(func() { c.headerBytes = 0 }) }

// beginHTTP2 counts frames from now on, once prefaceBytes more have come.
func (c *conn) beginHTTP2(prefaceBytes int) { c.account(func() { c.startStreams(prefaceBytes) }) }

func (c *conn) startStreams(prefaceBytes int) {
	c.streams = &streams{in: frameScanner{skip: prefaceBytes}, open: map[uint32]struct{}{}}
	c.isHTTP2.Store(true)
	c.awaitsHeaders.Store(false)
}

func (c *conn) countFrames(received, sent []byte) {
	c.account(func() {
		c.streams.in.scan(received, c.streams.received)
		c.streams.out.scan(sent, c.streams.sent)
	})
}

// countCalls follows a change in the number of handlers or of admitted calls.
func (c *conn) countCalls() {
	if c.isHTTP2.Load() {
		c.account(func() {})
	}
}

// freeMemory closes connections until requestMemory holds. Nobody waits: grown has its memory already.
func (l *listener) freeMemory(grown *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.held.Load() > requestMemory {
		victim := l.memoryVictim(grown)
		if victim == nil {
			return
		}
		// Admitted calls are given up only if nothing else keeps the memory bounded.
		if !victim.calls.CompareAndSwap(0, evicted) && l.held.Load() <= 2*requestMemory {
			return
		}
		l.report(&l.memoryClosings, victim.peer)
		victim.outOfMemory.Store(true)
		victim.account(func() { victim.closed = true })
		_ = victim.Close() // its goroutine finds that out
		l.forget(victim)
	}
}

// memoryVictim is the oldest connection that holds memory, of the address that holds most.
// One that carries an admitted call comes last. The caller holds l.mu.
func (l *listener) memoryVictim(grown *conn) (chosen *conn) {
	holds := func(c *conn) int64 {
		if held := c.held.Load(); c != grown || held > oneRequest {
			return held
		}
		return 0
	}
	for _, from := range l.byPeer {
		from.held = 0
	}
	for c := range l.open {
		c.peer.held += holds(c)
	}
	for c := range l.open {
		if holds(c) > 0 && (chosen == nil || closesBefore(c, chosen)) {
			chosen = c
		}
	}
	return chosen
}

func closesBefore(c, other *conn) bool {
	switch busy := c.calls.Load() > 0; {
	case c.peer.held != other.peer.held:
		return c.peer.held > other.peer.held
	case busy != (other.calls.Load() > 0):
		return !busy
	case busy: // so that as few calls as possible are lost
		return c.held.Load() > other.held.Load()
	default:
		return c.waitingSince.Load() < other.waitingSince.Load()
	}
}
