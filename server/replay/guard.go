// Package replay recognises a request that was sent before, by its nonce and its
// timestamp.
//
// Nonces are kept per caller and checked atomically, for as long as their timestamp
// could still be accepted. Memory is bounded, and a live nonce is never forgotten to
// make room: under `require` a store that is full or gone refuses, and under `warn`
// nothing is ever refused for its nonce.
package replay

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

// The headers that a caller may send.
const (
	NonceHeader     = "X-Sentinel-Nonce"
	TimestampHeader = "X-Sentinel-Timestamp"
)

// The errors of Check wrap these. Their texts hold nothing that the caller sent.
var (
	ErrReplay      = errors.New("possible replay")
	ErrStale       = fmt.Errorf("%w: the timestamp", ErrReplay)
	ErrMalformed   = errors.New("malformed replay header")
	ErrNoNonce     = errors.New("the " + NonceHeader + " header is required")
	ErrFull        = errors.New("the nonce store is full")
	ErrUnavailable = errors.New("the nonce store is unavailable")
)

// Request is what the guard needs to know of a call.
type Request struct {
	Caller        string // whose nonces these are
	Header        http.Header
	RPCID         string // the JSON-RPC id: a string's value or a number's text; "" if there is none
	RPCIDIsString bool
	MessageID     string
	// Content stands for all that the call asks for, apart from its JSON-RPC id. It is "" for a read.
	Content string
}

// Guard applies one configuration to a Store. It is safe for concurrent use.
type Guard struct {
	cfg   config.Replay
	store *Store
}

// New returns a guard that remembers nonces in store.
func New(cfg config.Replay, store *Store) *Guard { return &Guard{cfg: cfg, store: store} }

// Check judges the timestamp, and then spends the nonce. Pass the present time, not
// the request's start: a slow body must not keep a timestamp fresh beyond its nonce.
func (g *Guard) Check(ctx context.Context, req Request, now time.Time) (Ticket, error) {
	if !g.cfg.Enabled {
		return Ticket{}, nil
	}
	if err := g.checkTimestamp(req.Header, now); err != nil {
		return Ticket{}, err
	}
	ticket, err := g.spendNonce(ctx, req, now)
	if err != nil && g.cfg.NoncePolicy == config.NonceWarn {
		return Ticket{Warning: err.Error()}, nil
	}
	return ticket, err
}

func (g *Guard) checkTimestamp(header http.Header, now time.Time) error {
	value, present, err := singleHeader(header, TimestampHeader)
	if err != nil || !present {
		return err
	}
	sent, ok := parseTimestamp(value)
	switch {
	case !ok:
		return fmt.Errorf("%w: %s must be an RFC 3339 time, or Unix seconds in 10 digits", ErrMalformed, TimestampHeader)
	case sent.Before(now.Add(-g.cfg.Window)):
		return fmt.Errorf("%w is more than %s old", ErrStale, g.cfg.Window)
	case sent.After(now.Add(g.cfg.ClockSkew)):
		return fmt.Errorf("%w is more than %s in the future", ErrStale, g.cfg.ClockSkew)
	}
	return nil
}

func (g *Guard) spendNonce(ctx context.Context, req Request, now time.Time) (Ticket, error) {
	n, err := nonceOf(req, g.cfg.NonceSource)
	if err != nil {
		return Ticket{}, err
	}
	if n.value == "" {
		if g.cfg.NonceSource == config.NonceHeader && g.cfg.NoncePolicy != config.NonceWarn {
			return Ticket{}, ErrNoNonce
		}
		return Ticket{}, nil
	}
	// A timestamp may lead the clock by the skew, and is good for a window from then.
	return g.store.spend(ctx, req.Caller, n, checkTime{
		now:        now.UnixNano(),
		oldestLive: now.Add(-g.cfg.Window).Add(-g.cfg.ClockSkew).UnixNano(),
		sweepEvery: g.cfg.CleanupInterval,
	})
}

// Ticket is the outcome of a check that passed.
type Ticket struct {
	Warning string // what `warn` let through, or ""

	store  *Store // nil when the check stored nothing in memory
	key    digest
	serial uint32

	giveBack func(context.Context) // for a nonce in Redis
}

// Return gives back the nonce that this very check stored, so that a call which never
// reached the agent can be sent again. On any other ticket, or a second time, it does nothing.
func (t Ticket) Return(ctx context.Context) {
	if t.giveBack != nil {
		t.giveBack(ctx)
	}
	if t.store != nil {
		t.store.remove(t.key, t.serial)
	}
}
