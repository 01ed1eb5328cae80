package apikeys

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/internal/mirror"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// useInterval is how far a stored time of last use may fall behind while a key is in steady use.
const useInterval = 10 * time.Second

// Store holds the keys. It is safe for concurrent use.
type Store struct {
	db    *store.DB
	table *mirror.Table[index]
	uses  sync.Map // of *use, by id
}

type index struct{ byHash, byID map[string]*Key }

// use is when a key was last used on this gateway, and which of those times was last saved when.
type use struct{ last, saved, savedAt atomic.Int64 }

// Open reads the keys from db.
func Open(ctx context.Context, db *store.DB) (*Store, error) {
	table, err := mirror.Open(ctx, db, "api_keys", loadIndex)
	return &Store{db: db, table: table}, err
}

func loadIndex(ctx context.Context, read store.Reader) (*index, error) {
	keys, err := List(ctx, read)
	found := &index{byHash: make(map[string]*Key, len(keys)), byID: make(map[string]*Key, len(keys))}
	for i := range keys {
		found.byHash[keys[i].hash], found.byID[keys[i].ID] = &keys[i], &keys[i]
	}
	return found, err
}

// Refresh takes up what other replicas have changed.
func (s *Store) Refresh(ctx context.Context) error { return s.table.Refresh(ctx) }

// Known returns a key as it was last read, or nil. It is read-only.
func (s *Store) Known(id string) *Key { return s.table.Get().byID[id] }

// OfSubject returns the keys that were made for subject, in no order. They are read-only. A nil Store has none.
func (s *Store) OfSubject(subject string) []*Key {
	if s == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Collect(maps.Values(s.table.Get().byID)), func(key *Key) bool { return key.Subject != subject })
}

// WithSecret returns the key that a caller has presented, usable or not, or nil. It is read-only. Its error is a refusal.
func (s *Store) WithSecret(ctx context.Context, secret string) (*Key, error) {
	hash := hashOf(secret)
	return s.find(ctx, func(keys *index) *Key { return keys.byHash[hash] })
}

// WithID is WithSecret for an id.
func (s *Store) WithID(ctx context.Context, id string) (*Key, error) {
	return s.find(ctx, func(keys *index) *Key { return keys.byID[id] })
}

// find asks the database about a key that it does not know, which another replica may just have made.
func (s *Store) find(ctx context.Context, look func(*index) *Key) (*Key, error) {
	if key := look(s.table.Get()); key != nil || s.db.IsSQLite() {
		return key, nil
	}
	err := s.table.Refresh(ctx)
	return look(s.table.Get()), refusal.OfStorage(err)
}

// List returns every key with its last use, the newest first. Its error is a refusal.
func (s *Store) List(ctx context.Context) ([]Key, error) {
	keys, err := List(ctx, s.db.Each)
	for i := range keys {
		if used := s.useOf(keys[i].ID); used != nil && used.last.Load() > mirror.Millis(keys[i].LastUsed) {
			keys[i].LastUsed = mirror.Time(used.last.Load())
		}
	}
	return keys, refusal.OfStorage(err)
}

func (s *Store) useOf(id string) *use {
	found, _ := s.uses.Load(id)
	used, _ := found.(*use)
	return used
}

// NoteUse remembers that a key has been used, for SaveUses.
func (s *Store) NoteUse(id string, now time.Time) {
	used := s.useOf(id)
	if used == nil {
		s.uses.LoadOrStore(id, new(use))
		used = s.useOf(id)
	}
	if used != nil {
		used.last.Store(now.UnixMilli())
	}
}

// SaveUses stores the times of last use that are due, or with all set, every one that is new.
func (s *Store) SaveUses(ctx context.Context, all bool) error {
	now, due := time.Now().UnixMilli(), map[string]int64{}
	for key := range s.uses.Range {
		id, _ := key.(string)
		switch used := s.useOf(id); {
		case used == nil, s.Known(id) == nil:
			s.uses.Delete(id)
		case used.last.Load() > used.saved.Load() && (all || now-used.savedAt.Load() >= useInterval.Milliseconds()):
			due[id] = used.last.Load()
		}
	}
	if len(due) == 0 {
		return nil
	}
	err := s.db.Write(ctx, func(tx *sql.Tx) error {
		for id, last := range due {
			if _, err := tx.ExecContext(ctx, `UPDATE api_keys SET last_used = $2 WHERE id = $1 AND last_used < $2`, id, last); err != nil {
				return err
			}
		}
		return nil
	})
	for id, last := range due {
		if used := s.useOf(id); used != nil && err == nil {
			used.saved.Store(last)
			used.savedAt.Store(now)
		}
	}
	return err
}
