package egress

import (
	"slices"
	"sync"
	"time"
)

// idleConns keeps connections between two calls, each for idleTimeout at most. The zero value works.
type idleConns struct {
	mu      sync.Mutex
	waiting []idleConn  // the oldest first
	expiry  *time.Timer // set while any may be waiting
	// keptOpen is the longest that each server has been seen to leave an idle connection open.
	keptOpen map[origin]time.Duration
}

type idleConn struct {
	*directConn
	since time.Time
}

// take returns a connection on which the server has neither spoken nor hung up, nor is about to; or nil.
func (p *idleConns) take(to origin) *directConn {
	for {
		conn, found := p.removeUsable(to)
		if !found || conn.isQuiet() {
			return conn.directConn
		}
		p.mu.Lock()
		p.drop(conn)
		p.mu.Unlock()
	}
}

// removeUsable takes the newest connection, unless it has been idle for too long.
//
// Most servers do not say when they close an idle connection. So the oldest is left open to find out,
// and the others are used for half as long as one has lasted.
func (p *idleConns) removeUsable(to origin) (idleConn, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, conn := range slices.Backward(p.waiting) {
		if conn.origin == to && (!conn.wire.isStale() || conn.wire.idleAtMost() < p.keptOpen[to]/2) {
			p.waiting = slices.Delete(p.waiting, i, i+1)
			return conn, true
		}
	}
	p.keepOldest(to)
	return idleConn{}, false
}

// keepOldest notes the age of the oldest connection that is still open, and closes the others.
func (p *idleConns) keepOldest(to origin) {
	kept := false
	p.waiting = slices.DeleteFunc(p.waiting, func(conn idleConn) bool {
		switch {
		case conn.origin != to:
			return false
		case kept:
			conn.close()
			return true
		case !conn.isQuiet():
			p.drop(conn)
			return true
		}
		if kept = true; p.keptOpen == nil {
			p.keptOpen = map[origin]time.Duration{}
		}
		p.keptOpen[to] = max(p.keptOpen[to], time.Since(conn.since))
		return false
	})
}

// drop closes a connection that the server has ended, and forgets what that disproves.
func (p *idleConns) drop(conn idleConn) {
	if conn.close(); time.Since(conn.since) < p.keptOpen[conn.origin] {
		delete(p.keptOpen, conn.origin)
	}
}

func (p *idleConns) put(conn *directConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) == idleConnsPerHost {
		p.closeOldest(1)
	}
	p.waiting = append(p.waiting, idleConn{conn, time.Now()})
	if p.expiry == nil {
		p.expiry = time.AfterFunc(idleTimeout, p.expire)
	}
}

func (p *idleConns) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.waiting) > 0 {
		if left := idleTimeout - time.Since(p.waiting[0].since); left > 0 {
			p.expiry.Reset(left)
			return
		}
		p.closeOldest(1)
	}
	p.expiry = nil
}

func (p *idleConns) closeAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closeOldest(len(p.waiting))
}

func (p *idleConns) closeOldest(count int) {
	for _, conn := range p.waiting[:count] {
		conn.close()
	}
	p.waiting = slices.Delete(p.waiting, 0, count)
}
