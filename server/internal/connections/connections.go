// Package connections keeps a listener open to everyone, whoever holds connections to it.
//
// The listener never stops accepting. Past its limit, connections that carry no admitted call are closed to make room,
// those of the address that has most of them first. One that carries an admitted call is never closed for that.
// The same goes for the memory that requests take before they are admitted.
package connections

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/telemetry"
)

// Options say how a listener is shared.
type Options struct {
	// Limit is the number of connections, and of admitted calls. Zero is none.
	Limit int
	Log   *slog.Logger
	// Recorder gets each request that never becomes whole enough for a handler.
	Recorder *telemetry.Recorder
}

type listener struct {
	net.Listener
	Options
	headerTimeout    time.Duration
	http2IdleTimeout time.Duration
	takesPlainHTTP2  bool
	// places are for admitted calls, and streams for the requests that share an HTTP/2 connection with another.
	places, streams inflight.Places
	// held is what is in use of requestMemory.
	held atomic.Int64

	mu      sync.Mutex
	open    map[*conn]struct{}
	byPeer  map[string]*peer
	recheck *time.Timer

	idleClosings, memoryClosings closings
}

type connKey struct{}

// Watch takes over server's hooks, and returns the listener to serve on. Set its handler, protocols and TLS first.
func Watch(server *http.Server, inner net.Listener, options Options) net.Listener {
	l := &listener{
		Listener: inner, Options: options, headerTimeout: server.ReadHeaderTimeout,
		takesPlainHTTP2: server.Protocols != nil && server.Protocols.UnencryptedHTTP2(),
		idleClosings:    closings{event: "idle_connections_closed", limit: "listen.max_connections"},
		memoryClosings:  closings{event: "unfinished_requests_closed", limit: "memory for unfinished requests"},
		open:            map[*conn]struct{}{}, byPeer: map[string]*peer{},
	}
	l.watchHTTP2(server)
	next := server.Handler
	server.DisableGeneralOptionsHandler = true // it would answer with no deadline and no record
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, unwrap(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) { unwrap(c).follow(c, state) }
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := r.Context().Value(connKey{}).(*conn)
		handlers := c.handlers.Add(1)
		defer c.countCalls()
		defer c.handlers.Add(-1)
		c.beginRequest(r)
		if handlers > 1 && l.Limit > 0 {
			// Even a refusal is held up by a peer that does not read, so past this bound there is only a reset.
			from := inflight.Holder{Caller: c.peer.key}
			if l.streams.Take(from, 2*(l.Limit+spare)) != nil {
				panic(http.ErrAbortHandler)
			}
			defer l.streams.Leave(from)
		}
		next.ServeHTTP(w, r)
	})
	return l
}

// unwrap finds the connection below TLS.
func unwrap(c net.Conn) *conn {
	for {
		if own, ok := c.(*conn); ok {
			return own
		}
		c = c.(interface{ NetConn() net.Conn }).NetConn()
	}
}

func (l *listener) Accept() (net.Conn, error) {
	inner, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c := newConn(l, inner, l.peerOf(inner.RemoteAddr()))
	l.open[c] = struct{}{}
	l.makeRoom()
	return c, nil
}

// forget may be called twice. The caller holds l.mu.
func (l *listener) forget(c *conn) {
	if _, known := l.open[c]; !known {
		return
	}
	delete(l.open, c)
	if c.peer.open--; c.peer.open == 0 {
		delete(l.byPeer, c.peer.key)
	}
}

// Place is an admitted call's hold on its connection. The zero value holds nothing.
type Place struct {
	conn   *conn
	holder inflight.Holder
}

// Admit gives the request that ctx belongs to one of the listener's places. Its errors are those of inflight.Places.
func Admit(ctx context.Context, holder inflight.Holder) (Place, error) {
	c, watched := ctx.Value(connKey{}).(*conn)
	if !watched {
		return Place{}, nil
	}
	if err := c.listener.places.Take(holder, cmp.Or(c.listener.Limit, math.MaxInt32)); err != nil {
		return Place{}, err
	}
	place := Place{c, holder}
	if c.calls.Add(1) < 0 { // it has just been closed
		place.Leave()
		return Place{}, inflight.ErrNoPlace
	}
	c.countCalls()
	return place, nil
}

// Leave frees the place. Calling it again does nothing.
func (p *Place) Leave() {
	if p.conn != nil {
		p.conn.waitingSince.Store(time.Now().UnixNano()) // its answer may not have left yet
		p.conn.calls.Add(-1)
		p.conn.countCalls()
		p.conn.listener.places.Leave(p.holder)
		p.conn = nil
	}
}
