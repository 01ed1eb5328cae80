package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/test/servers"
)

// NewRedis starts a Redis for one test.
func NewRedis(t testing.TB) *servers.Server {
	t.Helper()
	redis, err := servers.StartRedis("")
	Must(t, err)
	t.Cleanup(redis.Close)
	return redis
}

// StorageBlock configures a database and a Redis. Either may be "".
func StorageBlock(postgres, redis string) string {
	return fmt.Sprintf("\nstorage: {url: %q, redis_url: %q}\n", postgres, redis)
}

// shareStorage moves the gateway in dir to PostgreSQL and Redis, if the run asks for
// that and its file does not choose. A gateway that starts there again gets the same ones.
func shareStorage(t testing.TB, dir string) {
	t.Helper()
	const keptIn = "storage-block"
	config, err := os.ReadFile(filepath.Join(dir, "sentinel.yaml"))
	if os.Getenv(servers.PostgresVariable) == "" || err != nil || strings.Contains(string(config), "storage:") {
		return
	}
	block, err := os.ReadFile(filepath.Join(dir, keptIn))
	if err != nil {
		block = []byte(StorageBlock(servers.NewSchema(t), NewRedis(t).URL))
		WriteFile(t, dir, keptIn, string(block))
	}
	WriteFile(t, dir, "sentinel.yaml", string(block)+string(config)) // in front, since a test may add to its last block
	sqlite := filepath.Join(dir, ".sentinel", "sentinel.db")
	_ = os.Remove(sqlite) // an earlier command may have made one
	t.Cleanup(func() {
		if _, err := os.Stat(sqlite); err == nil {
			t.Error("the test used SQLite, in a run that is meant for PostgreSQL")
		}
	})
}
