package harness

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Program prepares an outside program. It prefers the one in bin/ to one that is installed.
func Program(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	for _, place := range []string{filepath.Join(Root(), "bin", name), name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(place); err == nil {
			return exec.CommandContext(context.Background(), path, args...)
		}
	}
	t.Fatalf("%s is neither in bin/ nor on the PATH; .ci/run shows how to get it", name)
	return nil
}

// ReadShipped returns a file of the repository, by its path from Root.
func ReadShipped(t testing.TB, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(Root(), name))
	Must(t, err)
	return string(content)
}
