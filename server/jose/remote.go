package jose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	fetchTimeout = 5 * time.Second
	// overdueWait is how long a call that has keys waits for newer ones.
	overdueWait = time.Second
	// retryEmpty and retryStale space the fetches after a failure, without and with keys.
	retryEmpty = time.Second
	retryStale = 5 * time.Second
	// Messages that no key verifies may cause missBurst fetches at once, then one each missInterval.
	missBurst    = 2
	missInterval = 3 * time.Second
)

// RemoteKeySet is a key set that follows its source. It fetches only when it is
// used and one fetch at a time, so it needs no closing. A key that the source
// withdraws stops working within the TTL, and while the source is down the last
// keys stay in force.
type RemoteKeySet struct {
	source Source
	ttl    time.Duration
	log    *slog.Logger
	state  atomic.Pointer[remoteState]

	mu         sync.Mutex
	inFlight   *fetch
	missesPaid time.Time // when the fetches that misses caused so far are paid off
}

// remoteState is the outcome of the last fetch.
type remoteState struct {
	keys      KeySet
	err       error     // why it failed; keys are then those of an earlier one
	ended     time.Time // zero before the first fetch
	refreshAt time.Time // from then on, a use starts a fetch
	expiresAt time.Time // from then on, a use also waits for it
}

type fetch struct {
	started time.Time
	done    chan struct{}
}

// NewRemoteKeySet returns a set that has fetched nothing yet. Failed fetches go to log.
func NewRemoteKeySet(source Source, ttl time.Duration, log *slog.Logger) *RemoteKeySet {
	r := &RemoteKeySet{source: source, ttl: ttl, log: log}
	r.state.Store(&remoteState{})
	return r
}

// Warm fetches the keys ahead of their first use, unless they are there.
func (r *RemoteKeySet) Warm(ctx context.Context) {
	if state := r.state.Load(); len(state.keys.keys) == 0 {
		r.refresh(state).wait(ctx, fetchTimeout)
	}
}

// Probe fetches the keys now, and says why that failed.
func (r *RemoteKeySet) Probe(ctx context.Context) (KeySet, error) {
	r.refresh(r.state.Load()).wait(ctx, 2*fetchTimeout)
	state := r.state.Load()
	if state.ended.IsZero() {
		return KeySet{}, cmp.Or(ctx.Err(), context.DeadlineExceeded)
	}
	return state.keys, state.err
}

// Holds reports whether a key that once verified a message is still in the set.
func (r *RemoteKeySet) Holds(ctx context.Context, key Fingerprint) bool {
	return r.current(ctx).keys.holds(key)
}

// Finds is Holds for a key that another replica has verified with, and may have fetched sooner.
func (r *RemoteKeySet) Finds(ctx context.Context, key Fingerprint) bool {
	return r.Try(ctx, func(keys KeySet) error {
		if !keys.holds(key) {
			return ErrUnknownKey
		}
		return nil
	}) == nil
}

// Verify checks the message's signature, and says which key made it. When no key
// does, it looks for newer ones, at a bounded rate.
func (r *RemoteKeySet) Verify(ctx context.Context, message *Signed) (Fingerprint, error) {
	if _, _, err := message.keyHints(); err != nil {
		return Fingerprint{}, err
	}
	var key Fingerprint
	err := r.Try(ctx, func(keys KeySet) (err error) {
		key, err = keys.Verify(message)
		return err
	})
	return key, err
}

// Known returns the keys that are at hand, which are none before the first fetch.
func (r *RemoteKeySet) Known(ctx context.Context) KeySet { return r.current(ctx).keys }

// Try calls verify with the keys. If that fails it looks for newer ones, at a bounded rate, and calls it again.
func (r *RemoteKeySet) Try(ctx context.Context, verify func(KeySet) error) error {
	state := r.current(ctx)
	err := verify(state.keys)
	// A fetch that was already under way may have missed a new key, hence a second round.
	for round := 0; err != nil && round < 2 && ctx.Err() == nil; round++ {
		f, own := r.fetchForMiss(state)
		f.wait(ctx, 2*fetchTimeout)
		if r.state.Load() == state {
			break
		}
		state = r.state.Load()
		if err = verify(state.keys); own && err == nil {
			r.refund()
		}
		if own || state.err != nil {
			break
		}
	}
	if state.err != nil && errors.Is(err, ErrUnknownKey) {
		err = fmt.Errorf("%w, and the keys cannot be fetched: %w", err, state.err)
	}
	return err
}

// current returns the keys to use now, and keeps them fresh.
func (r *RemoteKeySet) current(ctx context.Context) *remoteState {
	state, now := r.state.Load(), time.Now()
	if len(state.keys.keys) == 0 || now.Before(state.refreshAt) {
		return state
	}
	// During an outage nobody waits.
	if f := r.refresh(state); state.err == nil && !now.Before(state.expiresAt) {
		f.wait(ctx, overdueWait)
	}
	return r.state.Load()
}

// refresh returns the fetch that will replace seen, or nil when one has already.
func (r *RemoteKeySet) refresh(seen *remoteState) *fetch {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Load() != seen {
		return nil
	}
	if r.inFlight == nil {
		r.start()
	}
	return r.inFlight
}

// fetchForMiss is refresh on a budget, since strangers can cause it. It is nil when
// the budget is spent, and own says whether this call started it.
func (r *RemoteKeySet) fetchForMiss(seen *remoteState) (f *fetch, own bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if r.missesPaid.Before(now) {
		r.missesPaid = now
	}
	switch {
	case r.state.Load() != seen:
		return nil, false
	case r.inFlight != nil:
		return r.inFlight, false
	case len(seen.keys.keys) == 0 && now.Sub(seen.ended) >= retryEmpty:
	case r.missesPaid.Sub(now) <= (missBurst-1)*missInterval:
		r.missesPaid = r.missesPaid.Add(missInterval)
	default:
		return nil, false
	}
	r.start()
	return r.inFlight, true
}

// refund makes a fetch free when it found a real key, which only the source's owner can arrange.
func (r *RemoteKeySet) refund() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missesPaid = r.missesPaid.Add(-missInterval)
}

// start begins a fetch, with mu held. It belongs to no request, so one that leaves cannot fail it.
func (r *RemoteKeySet) start() {
	f := &fetch{started: time.Now(), done: make(chan struct{})}
	r.inFlight = f
	go func() {
		defer close(f.done)
		next := r.fetchState()
		r.mu.Lock()
		defer r.mu.Unlock()
		r.state.Store(next)
		r.inFlight = nil
	}()
}

func (r *RemoteKeySet) fetchState() *remoteState {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	keys, err := r.source(ctx)
	now := time.Now()
	if err != nil {
		kept := r.state.Load().keys
		r.log.Warn("cannot fetch the signing keys", "error", err, "keys_kept", len(kept.keys))
		return &remoteState{keys: kept, err: err, ended: now, refreshAt: now.Add(min(retryStale, r.ttl))}
	}
	if len(keys.keys) == 0 {
		r.log.Warn("the key set has no usable public signing key")
	}
	return &remoteState{keys: keys, ended: now, refreshAt: now.Add(r.ttl - r.ttl/5), expiresAt: now.Add(r.ttl)}
}

// wait returns when the fetch has ended or run for limit. A nil fetch has ended.
func (f *fetch) wait(ctx context.Context, limit time.Duration) {
	if f == nil {
		return
	}
	timer := time.NewTimer(time.Until(f.started.Add(limit)))
	defer timer.Stop()
	select {
	case <-f.done:
	case <-timer.C:
	case <-ctx.Done():
	}
}
