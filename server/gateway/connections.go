package gateway

import (
	"context"
	"net"
	"net/http"
	"sync"

	"golang.org/x/net/netutil"
)

// spareConnections beyond the cap are accepted, so that their callers get a
// refusal and a record. Any more wait in the kernel's queue.
const spareConnections = 256

type overCapacityKey struct{}

// CapConnections makes server refuse the requests of every connection past the
// first most, and returns the listener to serve on. Zero is no cap.
func CapConnections(server *http.Server, listener net.Listener, most int) net.Listener {
	if most == 0 {
		return listener
	}
	var mu sync.Mutex
	admitted := map[net.Conn]struct{}{}
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		mu.Lock()
		defer mu.Unlock()
		if len(admitted) >= most {
			return context.WithValue(ctx, overCapacityKey{}, true)
		}
		admitted[conn] = struct{}{}
		return ctx
	}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateClosed || state == http.StateHijacked {
			mu.Lock()
			defer mu.Unlock()
			delete(admitted, conn)
		}
	}
	return netutil.LimitListener(listener, most+spareConnections)
}

func overCapacity(ctx context.Context) bool { return ctx.Value(overCapacityKey{}) != nil }
