package egress

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"time"
)

// ErrHandshake wraps the failure of a TLS handshake, before which no request is sent.
var ErrHandshake = errors.New("TLS handshake")

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// dialWith makes transport connect through dial, with an http1Conn on each HTTP/1 connection.
func dialWith(transport *http.Transport, dial dialFunc) {
	wrap := func(socket net.Conn) net.Conn {
		conn := &http1Conn{headerConn: headerConn{Conn: socket}, opened: time.Now()}
		conn.reusable.Store(int64(unannouncedWindow))
		return conn
	}
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return wrap(socket), nil
	}
	transport.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		secure, err := handshake(ctx, socket, address, transport.TLSClientConfig)
		if err != nil {
			return nil, err
		}
		if secure.ConnectionState().NegotiatedProtocol == "h2" { // whose limit on bytes counts 32 more for each line
			return secure, nil
		}
		return wrap(secure), nil
	}
}

// handshake closes socket if it fails.
func handshake(ctx context.Context, socket net.Conn, address string, config *tls.Config) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	config = config.Clone()
	config.ServerName, _, _ = net.SplitHostPort(address)
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("%w: %w", ErrHandshake, err)
	}
	return secure, nil
}

// roundTrip passes over stale connections, and refuses an answer with more than maxHeaderLines.
// A transport that speaks HTTP/1 must have been through dialWith.
func roundTrip(transport http.RoundTripper, req *http.Request) (*http.Response, error) {
	var (
		conn       *http1Conn
		reused     bool
		hasBody    = req.Body != nil && req.Body != http.NoBody
		repeatable = !hasBody || req.GetBody != nil
	)
	ctx := httptrace.WithClientTrace(req.Context(), &httptrace.ClientTrace{
		GetConn: func(string) { conn = nil },
		GotConn: func(got httptrace.GotConnInfo) {
			if conn, _ = got.Conn.(*http1Conn); conn == nil {
				return
			}
			if reused = got.Reused; reused && repeatable && conn.isStale() {
				_ = conn.Close() // the only way to decline it
			}
			conn.begin()
		},
	})
	out := req.WithContext(ctx)
	out.Header = withoutReplayKeys(req.Header)
	resp, err := transport.RoundTrip(out)
	// Each turn uses up a kept connection, on which nothing was sent.
	for err != nil && conn != nil && reused && !conn.written.Load() && repeatable && ctx.Err() == nil {
		if conn, out = nil, out.WithContext(ctx); hasBody {
			if out.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
		resp, err = transport.RoundTrip(out)
	}
	if err != nil {
		return nil, err
	}
	if err := checkLines(resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	if conn != nil {
		conn.answered(resp)
	}
	return resp, nil
}

// withoutReplayKeys spells two headers in lower case. Under their usual names, net/http sends a POST
// again when the server hangs up after reading it. But a caller sets them, and an agent need not know them.
func withoutReplayKeys(header http.Header) http.Header {
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, has := header[name]; has {
			header = header.Clone()
			header[strings.ToLower(name)] = values
			delete(header, name)
		}
	}
	return header
}
