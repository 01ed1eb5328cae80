package egress

import (
	"slices"
	"sync"
	"time"
)

// idleConns keeps connections between two calls, for as long as their servers allow. The zero value works.
type idleConns struct {
	mu      sync.Mutex
	waiting []*directConn // the oldest first
	expiry  *time.Timer   // set while any may be waiting
}

// take returns a connection on which the server has neither spoken nor hung up, nor is about to; or nil.
func (p *idleConns) take(to origin) *directConn {
	for {
		conn := p.removeNewest(to)
		if conn == nil || !conn.wire.isStale() && conn.isQuiet() {
			return conn
		}
		conn.close()
	}
}

func (p *idleConns) removeNewest(to origin) *directConn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, conn := range slices.Backward(p.waiting) {
		if conn.origin == to {
			p.waiting = slices.Delete(p.waiting, i, i+1)
			return conn
		}
	}
	return nil
}

func (p *idleConns) put(conn *directConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) == idleConnsPerHost {
		p.closeOldest(1)
	}
	p.waiting = append(p.waiting, conn)
	if p.expiry == nil {
		p.expiry = time.AfterFunc(idleTimeout, p.expire)
	}
}

func (p *idleConns) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = slices.DeleteFunc(p.waiting, func(conn *directConn) bool {
		stale := conn.wire.isStale()
		if stale {
			conn.close()
		}
		return stale
	})
	if len(p.waiting) > 0 {
		p.expiry.Reset(idleTimeout)
	} else {
		p.expiry = nil
	}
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
