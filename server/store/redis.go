package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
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

// OpenRedis returns nil without a URL. Unless required, a server that is away is no error, so that a replica
// can start in an outage. A wrong password or an untrusted certificate always is, since neither will pass by itself.
func OpenRedis(ctx context.Context, cfg config.Storage, required bool, log *slog.Logger) (*Redis, error) {
	if cfg.RedisURL == "" {
		return nil, nil
	}
	options, err := redisOptions(cfg)
	if err != nil {
		return nil, fmt.Errorf("storage.redis_url: %w", err)
	}
	logging.Disable() // the client would write plain text among the log's JSON lines
	r := &Redis{client: redis.NewClient(options), log: log}
	if err := r.probe(ctx); err != nil {
		if advice := adviceOn(err, required); advice != "" {
			return nil, errors.Join(fmt.Errorf("storage.redis_url: %w; %s", err, advice), r.client.Close())
		}
		r.trip(err)
	}
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.probing.Go(func() { r.probeWhileGone(ctx) })
	return r, nil
}

// adviceOn says how to fix a first failure, or is "" for one that need not stop the start.
func adviceOn(err error, required bool) string {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case untrusted:
		return "use the name in the certificate, and put its authority in storage.redis_ca_file"
	case redis.IsAuthError(err):
		return "correct the user and the password in the URL"
	case required:
		return "this configuration does not start without its Redis: start that, or correct the URL"
	default:
		return ""
	}
}

func redisOptions(cfg config.Storage) (*redis.Options, error) {
	options, err := redis.ParseURL(string(cfg.RedisURL))
	if err != nil { // it may quote the URL
		return nil, errors.New("expected redis://[user:password@]host[:port][/number], with only the client's known parameters")
	}
	if options.TLSConfig != nil {
		if options.TLSConfig.RootCAs, err = config.RootCAs(cfg.RedisCAFile); err != nil {
			return nil, err
		}
	}
	// A script that is sent again could spend a token twice, or meet its own nonce.
	options.MaxRetries, options.DialerRetries = -1, 1
	options.ContextTimeoutEnabled, options.DialTimeout, options.DisableIdentity = true, redisTimeout, true
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	if options.PoolSize == 0 {
		options.PoolSize = redisPool
	}
	return options, nil
}

// Run runs a script that returns a list of integers, in one round trip. Its only error is ErrRedisGone.
func (r *Redis) Run(ctx context.Context, script *redis.Script, keys []string, args ...any) ([]int64, error) {
	if r.gone.Load() {
		return nil, ErrRedisGone
	}
	// A caller who hangs up must not be able to trip the breaker.
	answer, err := r.run(context.WithoutCancel(ctx), script, keys, args...)
	if err != nil {
		r.trip(err)
		return nil, ErrRedisGone
	}
	return answer, nil
}

func (r *Redis) trip(cause error) {
	if r.gone.CompareAndSwap(false, true) {
		r.log.Error("redis_unavailable", "error", cause)
	}
}

func (r *Redis) probe(ctx context.Context) error {
	_, err := r.run(ctx, redis.NewScript(probeScript), []string{RedisPrefix + "probe"})
	return err
}

func (r *Redis) run(ctx context.Context, script *redis.Script, keys []string, args ...any) ([]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return script.Run(ctx, r.client, keys, args...).Int64Slice()
}

func (r *Redis) probeWhileGone(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval):
		}
		if r.gone.Load() && r.probe(ctx) == nil {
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
