package gateway

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// spareConnections beyond the cap are accepted, so that their callers get a
// refusal and a record. Any more wait in the kernel's queue.
const spareConnections = 256

type connectionKey struct{}

// connection is what is known of one that is open.
type connection struct {
	overCapacity bool
	waitingSince time.Time // for the next request
	// used is set by the first request, and unread while bytes have come that no handler has seen.
	used, unread atomic.Bool
}

type connections struct {
	most          int64
	headerTimeout time.Duration
	recorder      *telemetry.Recorder

	open     sync.Map // net.Conn to *connection
	admitted atomic.Int64
}

// WatchConnections makes server refuse the requests of every connection past the first most, and record
// those that never become whole enough for its handler. It returns the listener to serve on. Zero is no cap.
func WatchConnections(server *http.Server, listener net.Listener, most int, recorder *telemetry.Recorder) net.Listener {
	all, next := &connections{most: int64(most), headerTimeout: server.ReadHeaderTimeout, recorder: recorder}, server.Handler
	server.ConnContext, server.ConnState = all.accept, all.follow
	server.DisableGeneralOptionsHandler = true // it would answer with no deadline and no record
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := r.Context().Value(connectionKey{}).(*connection)
		c.used.Store(true)
		c.unread.Store(false)
		if r.Method == http.MethodOptions { // a preflight is answered before any stage
			allowWrite(w)
		}
		next.ServeHTTP(w, r)
	})
	if most == 0 {
		return listener
	}
	return LimitListener(listener, most+spareConnections)
}

// accept runs on the listener's one goroutine.
func (all *connections) accept(ctx context.Context, conn net.Conn) context.Context {
	c := &connection{overCapacity: all.most > 0 && all.admitted.Load() >= all.most, waitingSince: time.Now()}
	if !c.overCapacity {
		all.admitted.Add(1)
	}
	all.open.Store(conn, c)
	return context.WithValue(ctx, connectionKey{}, c)
}

// follow runs on the connection's own goroutine.
func (all *connections) follow(conn net.Conn, state http.ConnState) {
	found, _ := all.open.Load(conn)
	c, ok := found.(*connection)
	if !ok {
		return
	}
	switch state {
	case http.StateActive:
		c.unread.Store(true)
	case http.StateIdle:
		c.unread.Store(false)
		c.waitingSince = time.Now()
	case http.StateClosed, http.StateHijacked:
		all.open.Delete(conn)
		if !c.overCapacity {
			all.admitted.Add(-1)
		}
		all.recordUnread(conn, c)
	}
}

// recordUnread passes over an idle connection that has been used, and a health check that only connects.
func (all *connections) recordUnread(conn net.Conn, c *connection) {
	late := time.Since(c.waitingSince) >= all.headerTimeout
	if !c.unread.Load() && (c.used.Load() || !late) {
		return
	}
	record := all.recorder.BeginEvent("connection")
	record.ClientAddress, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
	record.Blocked, record.BlockReason, record.Reason = true, string(refusal.InvalidRequest), "the request's headers could not be read"
	if late {
		record.BlockReason, record.Reason = string(refusal.RequestTimeout), "the request's headers did not arrive in time"
	}
	all.recorder.End(record)
}

func overCapacity(ctx context.Context) bool {
	c, ok := ctx.Value(connectionKey{}).(*connection)
	return ok && c.overCapacity
}
