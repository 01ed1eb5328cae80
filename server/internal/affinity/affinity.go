// Package affinity remembers which of an agent's instances has each task and context.
//
// A binding is on disk before the call that makes it returns. The first to bind a key wins, across
// replicas too. A binding lasts as long as the owner of its task or context does.
package affinity

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/store"
)

const (
	cachedBindings = 50_000
	// cacheLife bounds how long a replica can miss that another has moved a context.
	cacheLife    = time.Minute
	queryTimeout = 5 * time.Second
	keysInAQuery = 200
)

// Bindings maps keys to the ids of instances.
type Bindings map[string]string

// Store is the durable bindings, behind a bounded cache.
type Store struct {
	db    *store.DB
	cache *cache.Cache[string]

	// Calls that bind while a batch is being written share the next, and so one wait for the disk.
	writing   sync.Mutex
	gathering sync.Mutex
	next      *batch
}

type batch struct {
	bindings Bindings // as they are wanted, and then as they are stored
	written  bool
	err      error
}

// New returns a store that must be closed.
func New(db *store.DB) *Store {
	return &Store{db: db, cache: cache.New[string](cachedBindings, cacheLife, nil)}
}

// Close lets go of the cache. The database stays open.
func (s *Store) Close() { s.cache.Close() }

// Find returns the bindings that exist of keys.
func (s *Store) Find(ctx context.Context, keys ...string) (Bindings, error) {
	found := Bindings{}
	var missing []string
	for _, key := range keys {
		if instance, ok := s.cache.Get(key); ok {
			found[key] = instance
		} else {
			missing = append(missing, key)
		}
	}
	return found, s.read(ctx, found, missing)
}

func (s *Store) read(ctx context.Context, into Bindings, keys []string) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	for chunk := range slices.Chunk(keys, keysInAQuery) {
		marks, values := make([]string, len(chunk)), make([]any, len(chunk))
		for i, key := range chunk {
			marks[i], values[i] = fmt.Sprintf("$%d", i+1), key
		}
		err := s.db.Each(ctx, func(rows *sql.Rows) error {
			var key, instance string
			if err := rows.Scan(&key, &instance); err != nil {
				return err
			}
			into[key] = instance
			s.cache.Set(key, instance)
			return nil
		}, "SELECT id, instance FROM instance_bindings WHERE id IN ("+strings.Join(marks, ", ")+")", values...)
		if err != nil {
			return err
		}
	}
	return nil
}

// Bind stores those of wanted whose keys have no instance yet. It returns them all as they now are.
// It is not given up when its caller leaves, since the agent may have acted.
func (s *Store) Bind(wanted Bindings) (Bindings, error) {
	stored, missing := Bindings{}, Bindings{}
	for key, instance := range wanted {
		if known, ok := s.cache.Get(key); ok {
			stored[key] = known
		} else {
			missing[key] = instance
		}
	}
	if len(missing) == 0 {
		return stored, nil
	}
	b := s.join(missing)
	s.writing.Lock()
	defer s.writing.Unlock()
	if !b.written {
		s.gathering.Lock()
		s.next = nil
		s.gathering.Unlock()
		b.written, b.err = true, s.write(b.bindings)
	}
	for key := range missing {
		stored[key] = b.bindings[key]
	}
	return stored, b.err
}

// join adds to the batch that is written next.
func (s *Store) join(wanted Bindings) *batch {
	s.gathering.Lock()
	defer s.gathering.Unlock()
	if s.next == nil {
		s.next = &batch{bindings: Bindings{}}
	}
	for key, instance := range wanted {
		if s.next.bindings[key] == "" {
			s.next.bindings[key] = instance
		}
	}
	return s.next
}

// write commits bindings, and corrects any that the database holds otherwise.
func (s *Store) write(bindings Bindings) error {
	ctx, cancel := context.WithTimeout(fair.As(context.Background(), fair.Owners, ""), queryTimeout)
	defer cancel()
	keys := slices.Sorted(maps.Keys(bindings)) // one order everywhere, so that replicas cannot deadlock
	var values []any
	for _, key := range keys {
		values = append(values, key, bindings[key], time.Now().UnixMilli())
	}
	var added int64
	err := s.db.WriteUnordered(ctx, func(tx *sql.Tx) (err error) {
		added, err = s.db.ExecBulk(ctx, tx, `INSERT INTO instance_bindings (id, instance, since) VALUES %s ON CONFLICT DO NOTHING`, 3, values)
		return err
	})
	if err != nil {
		return err
	}
	if added != int64(len(keys)) {
		return s.read(ctx, bindings, keys)
	}
	for key, instance := range bindings {
		s.cache.Set(key, instance)
	}
	return nil
}

// Move binds key to another instance, unless it has left from meanwhile. It returns the one that it now has.
func (s *Store) Move(ctx context.Context, key, from, to string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	_, err := s.db.Exec(ctx, `INSERT INTO instance_bindings (id, instance, since) VALUES ($1, $2, $3)
		ON CONFLICT (id) DO UPDATE SET instance = excluded.instance, since = excluded.since WHERE instance_bindings.instance = $4`,
		key, to, time.Now().UnixMilli(), from)
	if err != nil {
		return "", err
	}
	stored := Bindings{key: to}
	err = s.read(ctx, stored, []string{key})
	return stored[key], err
}
