package replay

import (
	"context"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

// Once accepts each id, such as a token's jti, one time. It has a Store's bounds,
// and no flush reaches it. Without Redis its memory is its own, so keep it across reloads.
type Once struct{ store *Store }

// NewOnce returns the set with this name, which replicas share unless shared is nil.
func NewOnce(shared *store.Redis, name string) *Once { return &Once{newStore(shared, "once:"+name)} }

// Accept spends one of issuer's ids until the last moment at which any replica would take it,
// leeway included. Every error is a refusal: it wraps ErrReplay, ErrFull or ErrUnavailable.
func (o *Once) Accept(ctx context.Context, issuer, id string, until time.Time) error {
	const longestLife = 10 * 365 * 24 * time.Hour // so that no sum of times overflows
	now := time.Now()
	if !until.After(now) {
		return fmt.Errorf("%w: its time is over", ErrReplay)
	}
	_, err := o.store.spend(ctx, issuer, nonce{value: id},
		checkTime{now: now.UnixNano(), oldestLive: now.UnixNano(), lead: min(until.Sub(now), longestLife), sweepEvery: time.Minute})
	return err
}
