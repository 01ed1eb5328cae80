package connections

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/http2"
)

// secureHTTP2 shows a connection's frames to its conn, which lies below TLS.
type secureHTTP2 struct {
	*tls.Conn
	below *conn
}

func (c secureHTTP2) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.below.countFrames(p[:n], nil)
	return n, err
}

func (c secureHTTP2) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.below.countFrames(nil, p[:n])
	return n, err
}

// watchHTTP2 serves HTTP/2 over TLS through a secureHTTP2, and takes over the idle timeout, with and without TLS.
// It leaves alone a server that has handlers of its own for such protocols.
//
//nolint:staticcheck // net/http's own copy of this server takes only a bare *tls.Conn
func (l *listener) watchHTTP2(server *http.Server) {
	if server.TLSNextProto != nil || server.Protocols != nil && !server.Protocols.HTTP2() && !l.takesPlainHTTP2 {
		return
	}
	// The server starts its own idle timer again when a connection closes with open streams, which keeps all that connection's memory.
	h2 := &http2.Server{IdleTimeout: -1}
	if http2.ConfigureServer(server, h2) != nil {
		return // the cipher suites do not suit HTTP/2, which net/http reports when it serves
	}
	l.http2IdleTimeout = cmp.Or(server.IdleTimeout, server.ReadTimeout)
	server.TLSNextProto[http2.NextProtoTLS] = func(server *http.Server, secure *tls.Conn, handler http.Handler) {
		below := unwrap(secure)
		below.beginHTTP2(len(http2.ClientPreface))
		ctx := handler.(interface{ BaseContext() context.Context }).BaseContext()
		h2.ServeConn(secureHTTP2{secure, below}, &http2.ServeConnOpts{Context: ctx, Handler: handler, BaseConfig: server})
	}
}

// followIdle is the idle timeout of an HTTP/2 connection, which is served above any TLS.
func (c *conn) followIdle(served net.Conn, state http.ConnState) {
	timeout := c.listener.http2IdleTimeout
	if timeout <= 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case state == http.StateIdle && c.idleTimer == nil:
		c.idleTimer = time.AfterFunc(timeout, func() { c.goAway(served) })
	case state == http.StateIdle:
		c.idleTimer.Reset(timeout)
	case c.idleTimer != nil:
		c.idleTimer.Stop()
	}
}

// goAway closes an idle connection, and tells the peer that a request which is on its way may be sent again.
func (c *conn) goAway(served net.Conn) {
	c.mu.Lock()
	last := c.streams.lastID
	c.mu.Unlock()
	if !c.calls.CompareAndSwap(0, evicted) { // from here on no request is admitted
		return
	}
	_ = served.SetWriteDeadline(time.Now().Add(grace))
	_ = http2.NewFramer(served, nil).WriteGoAway(last, http2.ErrCodeNo, nil)
	_ = c.Close()
}
