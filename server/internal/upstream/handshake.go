package upstream

import (
	"context"
	"crypto/tls"
	"net/http/httptrace"
	"sync/atomic"
)

// handshake tells a request that failed in its TLS handshake from one that had a connection. Their errors look alike.
type handshake struct{ failed, connected atomic.Bool }

type handshakeKey struct{}

func watchHandshake(ctx context.Context) context.Context {
	h := &handshake{}
	return httptrace.WithClientTrace(context.WithValue(ctx, handshakeKey{}, h), &httptrace.ClientTrace{
		TLSHandshakeDone: func(_ tls.ConnectionState, err error) { h.failed.Store(err != nil) },
		GotConn:          func(httptrace.GotConnInfo) { h.connected.Store(true) },
	})
}

func handshakeFailed(ctx context.Context) bool {
	h, watched := ctx.Value(handshakeKey{}).(*handshake)
	return watched && h.failed.Load() && !h.connected.Load()
}
