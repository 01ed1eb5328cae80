package replay

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sentinel/sentinel/server/store"
)

//go:embed add.lua
var addScript string

// What addScript answers.
const (
	added = iota
	seen
	callerFull
)

const (
	// The score tells this use of a nonce from a later one.
	removeScript = `if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then
		redis.call('ZREM', KEYS[1], ARGV[1]) redis.call('ZREM', KEYS[2], ARGV[1]) end return {1}`
	flushScript = `local count = redis.call('ZCARD', KEYS[1]) redis.call('UNLINK', KEYS[1]) return {count}`
)

// sharedSet is a Store's nonces in Redis: one sorted set of them all, and one for each caller's quota.
type sharedSet struct {
	redis              *store.Redis
	key                string
	add, remove, flush *redis.Script
}

func newSharedSet(shared *store.Redis, name string) *sharedSet {
	if shared == nil {
		return nil
	}
	return &sharedSet{shared, store.RedisPrefix + name, redis.NewScript(addScript), redis.NewScript(removeScript), redis.NewScript(flushScript)}
}

// addShared is add for all replicas at once, on Redis's clock.
func (s *Store) addShared(ctx context.Context, caller string, n nonce, at moment) (Ticket, error) {
	set := s.shared
	owner := sha256.Sum256([]byte(caller))
	sum := sha256.Sum256(append(append(owner[:], byte(n.origin)), n.value...))
	keys, member := []string{set.key, set.key + ":" + hex.EncodeToString(owner[:16])}, sum[:16]
	answer, err := set.redis.Run(ctx, set.add, keys,
		member, at.lead.Microseconds(), time.Duration(at.now-at.oldestLive).Microseconds(), s.capacity, s.callerCapacity)
	if err != nil {
		return Ticket{}, ErrUnavailable
	}
	switch answer[0] {
	case added:
		return Ticket{giveBack: func(ctx context.Context) {
			_, _ = set.redis.Run(ctx, set.remove, keys, member, answer[1]) // at worst the nonce stays spent
		}}, nil
	case seen:
		return Ticket{}, errSeen
	case callerFull:
		return Ticket{}, errCallerFull
	default:
		return Ticket{}, ErrFull
	}
}

func (set *sharedSet) forgetAll(ctx context.Context) (int, error) {
	answer, err := set.redis.Run(ctx, set.flush, []string{set.key})
	if err != nil {
		return 0, ErrUnavailable
	}
	return int(answer[0]), nil
}
