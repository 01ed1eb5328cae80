package egress

import (
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// putAnswered puts a connection whose server has just answered with this Keep-Alive, and returns the server's end.
func putAnswered(idle *idleConns, keepAlive string) net.Conn {
	socket, peer := net.Pipe()
	conn := &directConn{socket: socket, wire: &http1Conn{opened: time.Now()}, isQuiet: func() bool { return true }}
	conn.wire.answered(&http.Response{Header: http.Header{"Keep-Alive": {keepAlive}}})
	idle.put(conn)
	return peer
}

func TestAnIdleConnectionIsUsedForAsLongAsItsServerSays(t *testing.T) {
	for keepAlive, window := range map[string]time.Duration{
		"": unannouncedWindow, "timeout=5": 4 * time.Second, "timeout=30": 29 * time.Second, "timeout=600": maxReuseWindow,
	} {
		synctest.Test(t, func(t *testing.T) {
			var idle idleConns
			putAnswered(&idle, keepAlive)
			putAnswered(&idle, keepAlive)
			time.Sleep(window - time.Millisecond)
			h.Equal(t, keepAlive+": another host's", idle.take(origin{host: "other"}) != nil, false)
			h.Equal(t, keepAlive+": used within the window", idle.take(origin{}) != nil, true)
			time.Sleep(time.Millisecond)
			h.Equal(t, keepAlive+": used after it", idle.take(origin{}) != nil, false)
		})
	}
}

func TestIdleConnectionsAreFewAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var idle idleConns
		var peers []net.Conn
		open := func(after time.Duration) (count int) {
			time.Sleep(after)
			synctest.Wait()
			for _, peer := range peers {
				if peer.SetDeadline(time.Time{}) == nil {
					count++
				}
			}
			return count
		}
		for range idleConnsPerHost {
			peers = append(peers, putAnswered(&idle, ""))
		}
		peers = append(peers, putAnswered(&idle, "timeout=600"))
		h.Equal(t, "open at first", open(0), idleConnsPerHost)
		h.Equal(t, "open once most are stale", open(idleTimeout), 1)
		h.Equal(t, "open in the end", open(maxReuseWindow), 0)
	})
}
