package harness

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Node prepares one of the scripts in test/interop to run.
func Node(env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), "node", args...)
	cmd.Dir, cmd.Env = filepath.Join(Root(), "test", "interop"), append(os.Environ(), env...)
	return cmd
}

// StartNode runs one of the servers there on a free port, and returns its URL.
func StartNode(t testing.TB, script string, env ...string) string {
	t.Helper()
	return Launch(t, Node(env, script, FreePort(t))).Await(`ready (\S+)`)
}
