package limits

import (
	"testing"
	"time"
)

func TestEachCleanupIntervalSetsHowLongItsIdleKeysStay(t *testing.T) {
	cfg := slow()
	cfg.IP.CleanupInterval, cfg.User.CleanupInterval = time.Hour, 2*time.Hour
	l, start := mustNew(t, 0, cfg, nil), time.Now()
	for s, kept := range map[scope]time.Duration{scopeIP: time.Hour, scopeUser: 2 * time.Hour} {
		keys := l.of[s].keys
		keys.capacity = 1
		keys.bucketOf("idle", start)
		if keys.bucketOf("new", start.Add(kept)) != overflowBucket || keys.bucketOf("new", start.Add(kept+kept/4)) == overflowBucket {
			t.Errorf("want an idle key's place freed just after %s", kept)
		}
	}
}
