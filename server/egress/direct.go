package egress

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
)

const (
	// maxDirectBody fits a socket's buffer, so a server that answers without reading cannot hold up the write.
	maxDirectBody = 8 << 10
	// maxInterim bounds the 1xx answers that may come before the real one.
	maxInterim = 8
)

var errEndlessHeaders = errors.New("the answer's headers do not end")

// writers saves each open stream a buffer that it needs only once.
var writers = sync.Pool{New: func() any { return bufio.NewWriter(nil) }}

// transport makes a small POST over HTTP/1 on the caller's own goroutine, where http.Transport
// would hand it to two others and back. Every other request is http.Transport's.
type transport struct {
	general *http.Transport
	idle    idleConns
	// onlyHTTP1 says, for each https host that has answered http.Transport, whether it declined HTTP/2.
	onlyHTTP1 sync.Map
}

// goesDirect leaves to http.Transport what only that does: HTTP/2, a long write, and spelling a name in ASCII.
func (t *transport) goesDirect(req *http.Request) bool {
	if !canPeek || req.Method != http.MethodPost || req.ContentLength <= 0 || req.ContentLength > maxDirectBody ||
		strings.ContainsFunc(req.URL.Host, func(r rune) bool { return r > unicode.MaxASCII }) {
		return false
	}
	if req.URL.Scheme == "https" {
		declined, _ := t.onlyHTTP1.Load(req.URL.Host)
		return declined == true
	}
	return req.URL.Scheme == "http"
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if !t.goesDirect(req) {
		return t.sendGeneral(req)
	}
	ctx := req.Context()
	// Calls that are ready together then send together, and wake the server once.
	runtime.Gosched()
	conn, err := t.connect(ctx, req)
	if errors.Is(err, ErrHandshake) && ctx.Err() == nil { // nothing was sent, and the server may have come to speak only HTTP/2
		t.onlyHTTP1.Delete(req.URL.Host)
		return t.sendGeneral(req)
	}
	if err != nil {
		return nil, errors.Join(err, req.Body.Close())
	}
	body := &directBody{ctx: ctx, conn: conn, idle: &t.idle, unwatch: context.AfterFunc(ctx, conn.close)}
	resp, err := conn.exchange(req)
	if err != nil {
		body.finish(false)
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	body.content, body.keepAlive = resp.Body, !resp.Close && !req.Close && !conn.wire.broken.Load() && resp.StatusCode >= http.StatusOK
	resp.Body = body
	return resp, nil
}

func (t *transport) sendGeneral(req *http.Request) (*http.Response, error) {
	resp, err := roundTrip(t.general, req)
	if err == nil && req.URL.Scheme == "https" {
		t.onlyHTTP1.Store(req.URL.Host, resp.ProtoMajor == 1)
	}
	return resp, err
}

func (t *transport) CloseIdleConnections() {
	t.general.CloseIdleConnections()
	t.idle.closeAll()
}

func (t *transport) connect(ctx context.Context, req *http.Request) (*directConn, error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	to := origin{req.URL.Scheme, req.URL.Host}
	if conn := t.idle.take(to); conn != nil {
		return conn, nil
	}
	address := net.JoinHostPort(req.URL.Hostname(), cmp.Or(req.URL.Port(), to.defaultPort()))
	dialled, err := t.general.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	wire := dialled.(*http1Conn)
	conn := &directConn{origin: to, socket: wire.Conn, wire: wire, isQuiet: quietCheck(wire.Conn), limited: io.LimitedReader{R: wire}}
	conn.reader = bufio.NewReader(&conn.limited)
	if to.scheme == "https" {
		config := t.general.TLSClientConfig.Clone()
		config.NextProtos = []string{"http/1.1"}
		if wire.Conn, err = handshake(ctx, conn.socket, address, config); err != nil {
			return nil, err
		}
	}
	return conn, nil
}

type origin struct{ scheme, host string }

func (o origin) defaultPort() string {
	if o.scheme == "https" {
		return "443"
	}
	return "80"
}

// directConn is an HTTP/1.1 connection, which carries one call at a time.
type directConn struct {
	origin  origin
	socket  net.Conn
	wire    *http1Conn // socket, or TLS over it, for reading and writing
	isQuiet func() bool
	limited io.LimitedReader
	reader  *bufio.Reader
}

// hasUnread reports whether bytes have left the socket that nothing has read.
func (c *directConn) hasUnread() bool {
	secure, isTLS := c.wire.Conn.(*tls.Conn)
	if !isTLS || c.reader.Buffered() > 0 {
		return c.reader.Buffered() > 0
	}
	// Past its deadline, a read gives only what TLS holds already.
	_ = secure.SetReadDeadline(time.Unix(1, 0))
	n, err := secure.Read(make([]byte, 1))
	return n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || secure.SetReadDeadline(time.Time{}) != nil
}

func (c *directConn) close() { _ = c.socket.Close() }

func (c *directConn) exchange(req *http.Request) (*http.Response, error) {
	c.wire.begin()
	if err := c.send(req); err != nil {
		return nil, err
	}
	runtime.Gosched() // the others send meanwhile, and the first read may find the answer
	c.limited.N = maxHeaderBytes
	for range maxInterim {
		resp, err := http.ReadResponse(c.reader, req)
		switch {
		case err != nil && c.limited.N == 0:
			return nil, errEndlessHeaders
		case err != nil:
			return nil, err
		case resp.StatusCode/100 != 1 || resp.StatusCode == http.StatusSwitchingProtocols:
			c.limited.N = math.MaxInt64
			c.wire.answered(resp)
			return resp, checkLines(resp)
		}
	}
	return nil, errEndlessHeaders
}

func (c *directConn) send(req *http.Request) error {
	out := writers.Get().(*bufio.Writer)
	defer writers.Put(out)
	out.Reset(c.wire)
	if err := req.Write(out); err != nil {
		return err
	}
	return out.Flush()
}

// directBody gives its connection back once it is read to the end, and otherwise closes it.
type directBody struct {
	ctx       context.Context
	content   io.Reader
	conn      *directConn
	idle      *idleConns
	keepAlive bool
	unwatch   func() bool
	finished  atomic.Bool
	end       error // what ended the reading
}

func (b *directBody) Read(p []byte) (int, error) {
	if b.finished.Load() { // the connection may be another call's by now
		return 0, cmp.Or(b.end, http.ErrBodyReadAfterClose)
	}
	n, err := b.content.Read(p)
	if err != nil {
		whole := errors.Is(err, io.EOF)
		if !whole {
			err = cmp.Or(context.Cause(b.ctx), err)
		}
		b.end = err
		b.finish(whole)
	}
	return n, err
}

func (b *directBody) Close() error {
	b.finish(false)
	return nil
}

func (b *directBody) finish(whole bool) {
	if b.finished.Swap(true) {
		return
	}
	// Bytes beyond the answer would pass for the next caller's.
	if b.unwatch() && whole && b.keepAlive && !b.conn.hasUnread() {
		b.idle.put(b.conn)
	} else {
		b.conn.close()
	}
}
