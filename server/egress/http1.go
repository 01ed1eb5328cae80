package egress

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// unannouncedWindow is for a server that does not say when it closes an idle connection.
// Gunicorn does so after two seconds, uvicorn after five, and few after less than one.
const unannouncedWindow = 750 * time.Millisecond

// http1Conn is an HTTP/1 connection, which knows how far its request has come and until when another may start.
type http1Conn struct {
	headerConn
	// written is set once a byte of the present request has left, and broken once a write has failed after that.
	written, broken atomic.Bool
	// reusable is how long after opened a request may start.
	reusable atomic.Int64
	opened   time.Time
}

// begin comes before each request.
func (c *http1Conn) begin() {
	c.written.Store(false)
	c.requested.Store(true)
}

// Write hides a failure in the middle of a request. A server that refuses a body answers and hangs up
// without reading it, and net/http would report the failed write instead of that answer. Where there is
// no answer, the read fails.
func (c *http1Conn) Write(p []byte) (int, error) {
	if c.broken.Load() && c.written.Load() {
		return len(p), nil
	}
	n, err := c.Conn.Write(p)
	if n > 0 {
		c.written.Store(true)
	}
	if err != nil && c.written.Load() {
		c.broken.Store(true)
		return len(p), nil
	}
	return n, err
}

// answered counts from the headers, since the server's idle time may run while its body waits to be read.
func (c *http1Conn) answered(resp *http.Response) {
	c.reusable.Store(int64(time.Since(c.opened) + reuseWindow(resp.Header.Get("Keep-Alive"))))
}

// isStale reports whether a request could meet the server's close on its way. Nobody could then
// tell whether the server had read it, so it could not be sent again.
func (c *http1Conn) isStale() bool {
	return c.broken.Load() || time.Since(c.opened) >= time.Duration(c.reusable.Load())
}

// reuseWindow reads a Keep-Alive header, and leaves a second of its timeout for the way there and back.
func reuseWindow(keepAlive string) time.Duration {
	for parameter := range strings.SplitSeq(keepAlive, ",") {
		name, value, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(strings.TrimSpace(name), "timeout") {
			continue
		}
		if seconds, err := strconv.ParseUint(strings.Trim(value, ` "`), 10, 31); err == nil {
			timeout := time.Duration(seconds) * time.Second
			return min(max(timeout-time.Second, timeout/2), maxReuseWindow)
		}
	}
	return unannouncedWindow
}
