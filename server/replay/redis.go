package replay

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sentinel/sentinel/server/internal/redislua"
	"github.com/sentinel/sentinel/server/store"
)

// What redislua.AddNonce answers.
const (
	added = iota
	seen
	callerFull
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
	return &sharedSet{shared, store.RedisPrefix + name, redislua.AddNonce(), redislua.RemoveNonce(), redislua.FlushNonces()}
}

// addShared is add for all replicas at once, on Redis's clock.
func (s *Store) addShared(ctx context.Context, caller string, n nonce, at checkTime) (Ticket, error) {
	set := s.shared
	owner := sha256.Sum256([]byte(caller))
	sum := sha256.Sum256(append(append(owner[:], byte(n.origin)), n.value...))
	keys, member := []string{set.key, redislua.Beside(set.key, hex.EncodeToString(owner[:16]))}, sum[:16]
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
