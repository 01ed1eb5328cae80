package connections

import (
	"net"
	"net/netip"
	"time"

	"github.com/sentinel/sentinel/server/limits"
)

const (
	// A new connection has grace to send its request, and one that is being answered may finish, as long as
	// there are no more than spare connections beyond the limit. So probes and refusals get through a full listener.
	grace = time.Second
	spare = 256

	reportInterval = 10 * time.Second
)

// peer is an address with open connections.
type peer struct {
	key, address string
	open         int
	// While a victim is being chosen, unadmitted counts those with no admitted call, and held is their memory.
	unadmitted int
	held       int64
}

// peerOf counts one more connection from remote. The caller holds l.mu.
func (l *listener) peerOf(remote net.Addr) *peer {
	from, _ := netip.ParseAddrPort(remote.String())
	key := limits.AddressKey(from.Addr())
	if l.byPeer[key] == nil {
		l.byPeer[key] = &peer{key: key, address: from.Addr().Unmap().String()}
	}
	l.byPeer[key].open++
	return l.byPeer[key]
}

// makeRoom closes connections until the limit holds, as far as it can now. The caller holds l.mu.
func (l *listener) makeRoom() {
	for l.Limit > 0 && len(l.open) > l.Limit {
		victim, inGrace := l.victim(time.Now())
		if victim == nil || inGrace && len(l.open) <= l.Limit+spare {
			l.recheckSoon()
			return
		}
		if victim.calls.CompareAndSwap(0, evicted) {
			victim.madeRoom.Store(true)
			_ = victim.Close() // its goroutine finds that out
			l.report(&l.idleClosings, victim.peer)
			l.forget(victim)
		}
	}
}

func (l *listener) recheckSoon() {
	if l.recheck != nil {
		return
	}
	l.recheck = time.AfterFunc(grace, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.recheck = nil
		l.makeRoom()
	})
}

// victim is the connection that has waited longest, of the address that has most without an admitted call.
func (l *listener) victim(now time.Time) (chosen *conn, inGrace bool) {
	for _, from := range l.byPeer {
		from.unadmitted = 0
	}
	for c := range l.open {
		if c.calls.Load() == 0 {
			c.peer.unadmitted++
		}
	}
	for c := range l.open {
		if c.calls.Load() != 0 {
			continue
		}
		graced := c.answering.Load() || !c.used.Load() && now.UnixNano()-c.waitingSince.Load() < int64(grace)
		switch {
		case chosen == nil:
		case c.peer.unadmitted != chosen.peer.unadmitted:
			if c.peer.unadmitted < chosen.peer.unadmitted {
				continue
			}
		case graced != inGrace:
			if graced {
				continue
			}
		case c.waitingSince.Load() >= chosen.waitingSince.Load():
			continue
		}
		chosen, inGrace = c, graced
	}
	return chosen, inGrace
}

// closings are those for one cause.
type closings struct {
	event, limit string
	// unreported counts the connections closed since lastReport.
	unreported int
	lastReport time.Time
}

// report logs the first closing at once, and then at most one line in each interval.
func (l *listener) report(kind *closings, greediest *peer) {
	if kind.unreported++; time.Since(kind.lastReport) < reportInterval {
		return
	}
	// The listener must not wait for a slow log.
	go l.Log.Warn(kind.event, "limit", kind.limit, "closed", kind.unreported, "address", greediest.address, "held", greediest.open)
	kind.unreported, kind.lastReport = 0, time.Now()
}
