package store

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/sentinel/sentinel/server/config"
)

const (
	// RedisPrefix starts every key.
	RedisPrefix = "sentinel:"

	redisTimeout  = time.Second
	redisPool     = 32
	probeInterval = 500 * time.Millisecond
	// The probe writes, because a Redis that is full or read-only still answers a ping.
	probeScript = `redis.call('SET', KEYS[1], 1, 'PX', 1000) return {1}`
)

// ErrRedisGone reports that Redis does not answer, or refuses to write.
var ErrRedisGone = errors.New("the Redis server is unavailable")

// Redis is the short-lived state that replicas share, behind a breaker: after one
// failure every call fails at once, until a probe succeeds. It is safe for concurrent use.
type Redis struct {
	client *redis.Client
	log    *slog.Logger
	gone   atomic.Bool

	stop    context.CancelFunc
	probing sync.WaitGroup
}

// OpenRedis returns nil for an empty URL. A server that is away is no error, so that a replica can start in an outage.
func OpenRedis(ctx context.Context, url config.Secret, log *slog.Logger) (*Redis, error) {
	if url == "" {
		return nil, nil
	}
	options, err := redis.ParseURL(string(url))
	if err != nil { // it may quote the URL
		return nil, errors.New("storage.redis_url: expected redis://[user:password@]host[:port][/number], with only the client's known parameters")
	}
	// A script that is sent again could spend a token twice, or meet its own nonce.
	options.MaxRetries, options.DialerRetries = -1, 1
	options.ContextTimeoutEnabled, options.DialTimeout, options.DisableIdentity = true, redisTimeout, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	if options.PoolSize == 0 {
		options.PoolSize = redisPool
	}
	logging.Disable() // the client would write plain text among the log's JSON lines
	r := &Redis{client: redis.NewClient(options), log: log}
	probe := redis.NewScript(probeScript)
	_, _ = r.Run(ctx, probe, []string{RedisPrefix + "probe"}) // which logs a failure
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.probing.Go(func() { r.probeWhileGone(ctx, probe) })
	return r, nil
}

// Run runs a script that returns a list of integers, in one round trip. Its only error is ErrRedisGone.
func (r *Redis) Run(ctx context.Context, script *redis.Script, keys []string, args ...any) ([]int64, error) {
	if r.gone.Load() {
		return nil, ErrRedisGone
	}
	// A caller who hangs up must not be able to trip the breaker.
	answer, err := r.run(context.WithoutCancel(ctx), script, keys, args...)
	if err == nil {
		return answer, nil
	}
	if r.gone.CompareAndSwap(false, true) {
		r.log.Error("redis_unavailable", "error", err)
	}
	return nil, ErrRedisGone
}

func (r *Redis) run(ctx context.Context, script *redis.Script, keys []string, args ...any) ([]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return script.Run(ctx, r.client, keys, args...).Int64Slice()
}

func (r *Redis) probeWhileGone(ctx context.Context, probe *redis.Script) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval):
		}
		if !r.gone.Load() {
			continue
		}
		if _, err := r.run(ctx, probe, []string{RedisPrefix + "probe"}); err == nil {
			r.gone.Store(false)
			r.log.Info("redis_recovered")
		}
	}
}

// Close disconnects. It does nothing on nil.
func (r *Redis) Close() error {
	if r == nil {
		return nil
	}
	r.stop()
	r.probing.Wait()
	return r.client.Close()
}
