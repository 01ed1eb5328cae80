package limits

import (
	"context"
	"net/netip"
	"time"
)

// Gauge is a look at one bucket, which spends nothing.
type Gauge struct {
	// PerMinute is 0 for a limit that is off.
	PerMinute int
	// Size is what a full bucket holds.
	Size uint64
	// Remaining is what the last request left, or Size once a whole refill period has passed since.
	Remaining uint64
}

// PeekGlobal reads the gateway's bucket.
func (l *Limits) PeekGlobal(ctx context.Context) Gauge { return l.of[scopeGlobal].peek(ctx, "") }

// PeekIP reads the bucket of addr.
func (l *Limits) PeekIP(ctx context.Context, addr netip.Addr) Gauge {
	return l.of[scopeIP].peek(ctx, AddressKey(addr))
}

// PeekUser reads the bucket of the caller that key identifies, or who last had a name given to NameUser.
func (l *Limits) PeekUser(ctx context.Context, key string) Gauge {
	if named, ok := l.userKeys.Get(key); ok {
		key = named
	}
	return l.of[scopeUser].peek(ctx, key)
}

// maxNamedUsers is how many names NameUser keeps.
const maxNamedUsers = 10_000

// NameUser notes the name that the caller with key claims, so that an operator can look the bucket up by it.
func (l *Limits) NameUser(name, key string) {
	if known, _ := l.userKeys.Get(name); name != key && known != key {
		l.userKeys.Set(name, key)
	}
}

// PeekAgent reads the bucket of the named agent.
func (l *Limits) PeekAgent(ctx context.Context, name string) Gauge {
	return l.of[scopeAgent].peek(ctx, name)
}

func (l *limit) peek(ctx context.Context, key string) Gauge {
	if l == nil {
		return Gauge{}
	}
	size, refill := l.rate.bucket()
	gauge := Gauge{PerMinute: l.rate.perMinute, Size: size, Remaining: size}
	bucket, used := l.keys.usedSince(key, time.Now().Add(-refill))
	// The memory store refills only when a token is taken, so an idle bucket's count is stale.
	if used || l.shared != nil {
		if tokens, remaining, err := l.store.Get(ctx, bucket); err == nil && tokens > 0 {
			gauge.Remaining = remaining
		}
	}
	return gauge
}
