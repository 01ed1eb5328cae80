// Package cache keeps values in memory, up to a total weight. It is safe for concurrent use.
//
// It is the only importer of otter, whose generic code every package would compile
// again, for each type of value, if a type of theirs so much as led to it.
package cache

import (
	"time"

	"github.com/maypok86/otter/v2"
)

// Cache holds values by key. The least useful make room.
type Cache[V any] struct{ untyped }

// New returns a cache whose entries together weigh at most capacity. With a nil weigh each weighs 1.
// With a life above zero they expire, and the cache must be closed.
func New[V any](capacity int, life time.Duration, weigh func(key string, value V) int) *Cache[V] {
	return &Cache[V]{newUntyped(capacity, life, func(key string, value any) int {
		if typed, ok := value.(V); ok && weigh != nil {
			return weigh(key, typed)
		}
		return 1
	})}
}

// Get returns the value under key, if there is one.
func (c *Cache[V]) Get(key string) (V, bool) {
	value, _ := c.get(key)
	typed, found := value.(V)
	return typed, found
}

// Set puts a value under key.
func (c *Cache[V]) Set(key string, value V) { c.set(key, value) }

// GetOrSet returns the value under key, which create makes once if there is none.
func (c *Cache[V]) GetOrSet(key string, create func() V) V {
	value, _ := c.getOrSet(key, func() (any, bool) { return create(), false })
	typed, _ := value.(V)
	return typed
}

// Remove forgets the value under key.
func (c *Cache[V]) Remove(key string) { c.remove(key) }

// Len is about how many values it holds.
func (c *Cache[V]) Len() int { return c.size() }

// Close ends the work of expiry.
func (c *Cache[V]) Close() { c.stop() }

type untyped struct {
	get, remove func(key string) (any, bool)
	set         func(key string, value any) (any, bool)
	getOrSet    func(key string, create func() (value any, cancel bool)) (any, bool)
	size        func() int
	stop        func() bool
}

//go:noinline
func newUntyped(capacity int, life time.Duration, weigh func(string, any) int) untyped {
	options := &otter.Options[string, any]{
		MaximumWeight: uint64(capacity),                                                        //nolint:gosec // it is a constant of the caller's
		Weigher:       func(key string, value any) uint32 { return uint32(weigh(key, value)) }, //nolint:gosec // no value is of 4 GB
	}
	if life > 0 {
		options.ExpiryCalculator = otter.ExpiryWriting[string, any](life)
	}
	c := otter.Must(options)
	return untyped{c.GetIfPresent, c.Invalidate, c.Set, c.ComputeIfAbsent, c.EstimatedSize, c.StopAllGoroutines}
}
