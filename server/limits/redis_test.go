//go:build replicas

package limits

import (
	"log/slog"
	"regexp"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	h "github.com/sentinel/sentinel/test/harness"
)

// inRedis returns a limit, and a client that looks into its Redis.
func inRedis(t *testing.T, r rate) (*limit, *redis.Client) {
	t.Helper()
	url := h.NewRedis(t).URL
	shared, err := store.OpenRedis(t.Context(), config.Storage{RedisURL: config.Secret(url)}, true, slog.New(slog.DiscardHandler))
	h.Must(t, err)
	options, err := redis.ParseURL(url)
	h.Must(t, err)
	l, client := newLimit(name{"test", r}, shared), redis.NewClient(options)
	t.Cleanup(func() {
		l.close()
		_, _ = shared.Close(), client.Close()
	})
	return l, client
}

func TestATakeOrAChargeIsOneRoundTrip(t *testing.T) {
	l, client := inRedis(t, rate{perMinute: 1, burst: 100})
	l.take(t.Context(), "ann") // which loads the script
	h.Must(t, client.ConfigResetStat(t.Context()).Err())
	for range 10 {
		l.take(t.Context(), "ann")
	}
	l.spend(t.Context(), "ann", 50)
	l.giveBack(t.Context(), "ann")
	stats, err := client.Info(t.Context(), "stats").Result()
	h.Must(t, err)
	h.Equal(t, "reads, with INFO's own", regexp.MustCompile(`total_reads_processed:\d+`).FindString(stats), "total_reads_processed:13")
	h.Equal(t, "remaining", l.peek(t.Context(), "ann").Remaining, 40)

	l.spend(t.Context(), "ann", 1000)
	refused := l.take(t.Context(), "ann")
	h.Equal(t, "refused until the refill", !refused.OK && refused.RetryAfter > 99*time.Minute, true)
}

func TestASharedBucketRefillsAndThenLeavesRedis(t *testing.T) {
	l, client := inRedis(t, rate{perMinute: 120, burst: 2, idle: 2 * time.Second})
	began := time.Now()
	l.spend(t.Context(), "ann", 2)
	var refilled Result
	h.Eventually(t, "the bucket refills", func() bool {
		refilled = l.take(t.Context(), "ann")
		return refilled.OK
	})
	h.Equal(t, "early", time.Since(began) < time.Second, false)
	h.Equal(t, "remaining", refilled.Remaining, 1)
	h.Eventually(t, "the idle key is gone", func() bool { return client.DBSize(t.Context()).Val() == 0 })
}
