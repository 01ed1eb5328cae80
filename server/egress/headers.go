package egress

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// maxHeaderLines is for one answer. Parsed, a short line takes some twenty times its size.
const maxHeaderLines = 256

type manyHeadersError struct{}

func (manyHeadersError) Error() string {
	return fmt.Sprintf("the answer has more than %d header lines: the server must send fewer", maxHeaderLines)
}

// headerConn counts the header lines of an HTTP/1 answer as they arrive. Counting them once they
// are parsed would be too late, since a server may stall before the last.
type headerConn struct {
	net.Conn
	// requested is set when a request is about to be sent. All else belongs to the reader.
	requested atomic.Bool
	inHeaders bool
	lines     int
	// hasText is about the present line. class is the first digit of the status, which comes after the first space.
	hasText, afterSpace bool
	class               byte
}

func (c *headerConn) Read(p []byte) (int, error) {
	if c.lines > maxHeaderLines+1 { // a buffered reader may drop an error, and read on
		return 0, manyHeadersError{}
	}
	n, err := c.Conn.Read(p)
	if c.requested.Swap(false) {
		c.inHeaders, c.lines = true, 0
	}
	for i := 0; i < n && c.inHeaders; i++ {
		if c.see(p[i]); c.lines > maxHeaderLines+1 { // the first is the status line
			return 0, manyHeadersError{}
		}
	}
	return n, err
}

func (c *headerConn) see(b byte) {
	switch {
	case b == '\r':
	case b == '\n' && c.hasText:
		c.hasText = false
		c.lines++
	case b == '\n': // after an interim answer comes another
		c.inHeaders, c.lines, c.afterSpace, c.class = c.class == '1', 0, false, 0
	case b == ' ':
		c.hasText, c.afterSpace = true, true
	default:
		if c.hasText = true; c.afterSpace && c.class == 0 {
			c.class = b
		}
	}
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// dialWith makes transport connect through dial, with a headerConn on each HTTP/1 connection.
func dialWith(transport *http.Transport, dial dialFunc) {
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &headerConn{Conn: socket}, nil
	}
	transport.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		config := transport.TLSClientConfig.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address)
		secure := tls.Client(socket, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = socket.Close()
			return nil, fmt.Errorf("TLS handshake: %w", err)
		}
		if secure.ConnectionState().NegotiatedProtocol == "h2" { // whose limit on bytes counts 32 more for each line
			return secure, nil
		}
		return &headerConn{Conn: secure}, nil
	}
}

// roundTrip refuses an answer with more than maxHeaderLines. The transport must have been through dialWith.
func roundTrip(transport *http.Transport, req *http.Request) (*http.Response, error) {
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		if conn, ok := got.Conn.(*headerConn); ok {
			conn.requested.Store(true)
		}
	}}
	resp, err := transport.RoundTrip(req.WithContext(httptrace.WithClientTrace(req.Context(), trace)))
	if err != nil {
		return nil, err
	}
	if err := checkLines(resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

// checkLines is for what a headerConn does not see: HTTP/2, and the many trailers that one line can announce.
func checkLines(resp *http.Response) error {
	lines := len(resp.Trailer)
	for _, values := range resp.Header {
		lines += len(values)
	}
	if lines > maxHeaderLines {
		return manyHeadersError{}
	}
	return nil
}
