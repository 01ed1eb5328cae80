package credential

import (
	"container/list"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	maxTokens, maxCallerTokens = 4096, 16
	// retryAfter is how long the error of a failed fetch is returned without another fetch.
	retryAfter = time.Second
	// An agent's refusals renew a token forcedBurst times at once, and then once in forcedEvery.
	// A caller may be able to provoke them, and must not be able to flood the provider.
	forcedBurst, forcedEvery = 3, 5 * time.Second
)

var errStillRefused = errors.New("the agent refuses the gateway's token, also after it was renewed")

type fetchFunc func(Subject) (*token, error)

// cache keeps a token for each subject token. That of client credentials has the empty subject.
type cache struct {
	mu       sync.Mutex
	entries  map[[sha256.Size]byte]*entry
	byUse    list.List           // of *entry, the least recently used first
	byCaller map[string][]*entry // the oldest first
}

type entry struct {
	key    [sha256.Size]byte
	caller string
	use    *list.Element

	token *token
	// last is the newest fetch, which may be under way.
	last *fetch
	// forcedUntil moves on by forcedEvery with each renewal that a refusal forces.
	forcedUntil time.Time
}

// fetch has its other fields once done is closed.
type fetch struct {
	done  chan struct{}
	ended time.Time
	token *token
	err   error
}

func newCache() *cache {
	return &cache{entries: map[[sha256.Size]byte]*entry{}, byCaller: map[string][]*entry{}}
}

// get returns a token other than refused, which may be nil. A fetch goes on when those who wait for it leave.
func (c *cache) get(ctx context.Context, subject Subject, ask fetchFunc, refused *token) (*token, error) {
	held, pending, err := c.lookUp(subject, ask, refused)
	if pending == nil {
		return held, err
	}
	select {
	case <-pending.done:
		return pending.token, pending.err
	case <-ctx.Done():
		return nil, fmt.Errorf("wait for a token from auth's token_url: %w", context.Cause(ctx))
	}
}

// lookUp returns a token, a fetch to wait for, or an error. A refused token stays for other calls, which the agent may accept.
func (c *cache) lookUp(subject Subject, ask fetchFunc, refused *token) (*token, *fetch, error) {
	key := sha256.Sum256([]byte(subject.Token))
	c.mu.Lock()
	defer c.mu.Unlock()
	e, now := c.entryOf(key, subject.Caller), time.Now()
	holds := e.token != nil && now.Before(e.token.usable)
	busy := e.last != nil && (e.last.ended.IsZero() || e.last.err != nil && now.Sub(e.last.ended) < retryAfter)
	switch {
	case holds && e.token != refused:
		if !busy && !now.Before(e.token.renewAt) {
			c.start(e, subject, ask)
		}
		return e.token, nil, nil
	case busy:
	case holds && !e.mayForce(now):
		return nil, nil, failed(errStillRefused)
	default:
		c.start(e, subject, ask)
	}
	return nil, e.last, nil
}

func (e *entry) mayForce(now time.Time) bool {
	if e.forcedUntil.Before(now) {
		e.forcedUntil = now
	}
	if e.forcedUntil.Sub(now) > (forcedBurst-1)*forcedEvery {
		return false
	}
	e.forcedUntil = e.forcedUntil.Add(forcedEvery)
	return true
}

func (c *cache) start(e *entry, subject Subject, ask fetchFunc) {
	f := &fetch{done: make(chan struct{})}
	e.last = f
	go func() {
		defer close(f.done)
		got, err := ask(subject)
		c.mu.Lock()
		defer c.mu.Unlock()
		if f.token, f.err, f.ended = got, err, time.Now(); err == nil {
			e.token = got
		}
	}()
}

// entryOf makes room for a new entry at its own caller's cost first.
func (c *cache) entryOf(key [sha256.Size]byte, caller string) *entry {
	if e := c.entries[key]; e != nil {
		c.byUse.MoveToBack(e.use)
		return e
	}
	if own := c.byCaller[caller]; len(own) == maxCallerTokens {
		c.remove(own[0])
	} else if len(c.entries) == maxTokens {
		c.remove(c.byUse.Front().Value.(*entry))
	}
	e := &entry{key: key, caller: caller}
	e.use = c.byUse.PushBack(e)
	c.entries[key], c.byCaller[caller] = e, append(c.byCaller[caller], e)
	return e
}

func (c *cache) remove(e *entry) {
	delete(c.entries, e.key)
	c.byUse.Remove(e.use)
	c.byCaller[e.caller] = slices.DeleteFunc(c.byCaller[e.caller], func(other *entry) bool { return other == e })
	if len(c.byCaller[e.caller]) == 0 {
		delete(c.byCaller, e.caller)
	}
}
