package egress

import (
	"fmt"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// idleServer closes a connection that has been idle for its timeout.
type idleServer struct {
	timeout   time.Duration
	keepAlive string
	pool      idleConns
	dials     int
	// longest is the idle time of any connection that was used again.
	longest time.Duration
	used    map[*directConn]time.Time
}

func (s *idleServer) call() {
	conn := s.pool.take(origin{})
	if conn != nil {
		s.longest = max(s.longest, time.Since(s.used[conn]))
	} else {
		socket, _ := net.Pipe()
		conn = &directConn{socket: socket, wire: &http1Conn{opened: time.Now()}}
		conn.isQuiet = func() bool { return time.Since(s.used[conn]) < s.timeout }
		s.dials++
	}
	conn.wire.answered(&http.Response{Header: http.Header{"Keep-Alive": {s.keepAlive}}})
	s.used[conn] = time.Now()
	s.pool.put(conn)
}

func (s *idleServer) callEvery(pause time.Duration, calls int) {
	for range calls {
		s.call()
		time.Sleep(pause)
	}
}

func TestAnIdleConnectionIsUsedOnlyWellBeforeItsServerClosesIt(t *testing.T) {
	const second = time.Second
	for name, c := range map[string]struct {
		timeout, pause time.Duration
		keepAlive      string
		dials          int
	}{
		"a patient server that says so": {75 * second, 30 * second, "timeout=75", 1},
		"a patient server":              {75 * second, 10 * second, "", 4},
		"a pause of half the timeout":   {5 * second, 2500 * time.Millisecond, "", 20},
		"a pause just under it":         {5 * second, 4999 * time.Millisecond, "", 20},
		"a short pause":                 {5 * second, second, "", 4},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &idleServer{timeout: c.timeout, keepAlive: c.keepAlive, used: map[*directConn]time.Time{}}
			s.callEvery(c.pause, 20)
			h.Equal(t, name+": connections", s.dials, c.dials)
		})
	}
}

func TestWhatAServerWasSeenToDoIsForgottenWhenItDoesOtherwise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &idleServer{timeout: time.Minute, used: map[*directConn]time.Time{}}
		s.callEvery(10*time.Second, 5)
		h.Equal(t, "the longest idle time at first", s.longest, 10*time.Second)
		s.timeout, s.longest = 2*time.Second, 0
		s.callEvery(1999*time.Millisecond, 5)
		h.Equal(t, "and with the shorter timeout", s.longest, 0)
	})
}

func TestIdleConnectionsAreFewAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var idle idleConns
		var peers []net.Conn
		put := func() {
			socket, peer := net.Pipe()
			idle.put(&directConn{origin: origin{host: fmt.Sprint(len(peers))}, socket: socket, isQuiet: func() bool { return true }})
			peers = append(peers, peer)
		}
		open := func(after time.Duration) (count int) {
			time.Sleep(after)
			for _, peer := range peers {
				if peer.SetDeadline(time.Time{}) == nil {
					count++
				}
			}
			return count
		}
		for range idleConnsPerHost + 1 {
			put()
		}
		h.Equal(t, "open at first", open(idleTimeout/2), idleConnsPerHost)
		put()
		h.Equal(t, "another host's", idle.take(origin{host: "other"}) == nil, true)
		h.Equal(t, "open once the first have expired", open(idleTimeout*3/4), 1)
		h.Equal(t, "open in the end", open(idleTimeout), 0)
	})
}
