package push

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"encoding/base32"
	"errors"
	"hash/maphash"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/store"
)

const (
	secretPrefix  = "spr_"
	secretPattern = secretPrefix + `[A-Z2-7]{26}`
	secretLength  = len(secretPrefix) + 26
	// A secret's last characters are a MAC of the others. To a guesser they are as random.
	tagLength = 8

	// maxUntagged older secrets are known by a hash. Any more are limited as guesses are.
	maxUntagged = 500_000
	maxEnded    = 10_000
)

var isSecret = regexp.MustCompile(`^` + secretPattern + `$`)

// secrets makes the secrets of relay URLs, and tells them from made-up ones without the database.
type secrets struct {
	db  *store.DB
	key atomic.Pointer[string] // nil until some gateway has made a hook
	// ended has those that were real, and no longer are.
	ended *cache.Cache[bool]

	seed     maphash.Seed
	mu       sync.RWMutex
	untagged map[uint64]struct{} // nil until they have been read
}

func newSecrets(db *store.DB) *secrets {
	return &secrets{db: db, ended: cache.New[bool](maxEnded, 0, nil), seed: maphash.MakeSeed()}
}

// Recognises reports whether a gateway made this last segment of a relay URL, and has not seen it end. It
// asks no database, so a request that fails it can be limited before Find, which decides.
func (r *Relay) Recognises(secret string) bool {
	s := r.secrets
	if _, ended := s.ended.Get(secret); ended {
		return false
	}
	return s.wasMade(secret)
}

func (s *secrets) wasMade(secret string) bool {
	if !isSecret.MatchString(secret) {
		return false
	}
	if key := s.key.Load(); key != nil && hmac.Equal([]byte(secret), []byte(tagged(*key, secret[:secretLength-tagLength]))) {
		return true
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, known := s.untagged[maphash.String(s.seed, secret)]
	return known
}

// note remembers what Find has found out. Made-up secrets are left out, or they would push out the ended ones.
func (s *secrets) note(secret string, inUse bool) {
	switch made := s.wasMade(secret); {
	case made && !inUse:
		s.ended.Set(secret, true)
	case made:
		s.ended.Remove(secret)
	case inUse: // a replica of an older version made it
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.untagged != nil && len(s.untagged) < maxUntagged {
			s.untagged[maphash.String(s.seed, secret)] = struct{}{}
		}
	}
}

func tagged(key, start string) string {
	mac := hmac.New(sha256.New, []byte(key))
	_, _ = mac.Write([]byte(start))
	return start + base32.StdEncoding.EncodeToString(mac.Sum(nil))[:tagLength]
}

func (s *secrets) next(ctx context.Context) (string, error) {
	if s.key.Load() == nil {
		_, err := s.db.Exec(ctx, `INSERT INTO push_key (id, secret) VALUES (1, $1) ON CONFLICT DO NOTHING`, rand.Text())
		if err == nil {
			err = s.readKey(ctx)
		}
		if err != nil {
			return "", err
		}
	}
	return tagged(*s.key.Load(), (secretPrefix + rand.Text())[:secretLength-tagLength]), nil
}

func (s *secrets) readKey(ctx context.Context) error {
	var key string
	err := s.db.QueryRow(ctx, `SELECT secret FROM push_key`).Scan(&key)
	if err == nil {
		s.key.Store(&key)
	}
	return err
}

// load reads what it has not yet been able to: the key, which another replica may make at any time, and the older secrets.
func (s *secrets) load(ctx context.Context) error {
	if s.key.Load() == nil {
		if err := s.readKey(ctx); err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
	}
	s.mu.RLock()
	loaded := s.untagged != nil
	s.mu.RUnlock()
	if loaded {
		return nil
	}
	untagged := map[uint64]struct{}{}
	err := s.db.Each(ctx, func(rows *sql.Rows) error {
		var secret string
		err := rows.Scan(&secret)
		untagged[maphash.String(s.seed, secret)] = struct{}{}
		return err
	}, `SELECT id FROM push_hooks WHERE receiver = '' LIMIT $1`, maxUntagged)
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.untagged = untagged
	}
	return err
}
