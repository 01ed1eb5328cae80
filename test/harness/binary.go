// Package harness runs the built sentinel binary beside agents and identity
// providers of a test's own, all on loopback. Whatever it starts ends with the test.
package harness

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
	"time"
)

const (
	// binaryVariable hands the built binary from Main to the tests.
	binaryVariable = "SENTINEL_TEST_BINARY"
	// coverVariable names a folder in which the binary leaves its coverage.
	coverVariable = "SENTINEL_TEST_COVERDIR"
	// Timeout bounds every wait. It is far above any wait that succeeds.
	Timeout = 60 * time.Second
)

// Main builds the binary, with the race detector if the tests have it, and runs the tests.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "sentinel-test")
	code := 1
	if err == nil {
		err = build(filepath.Join(dir, "sentinel"))
	}
	if err == nil {
		code = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func build(binary string) error {
	args := []string{"build", "-ldflags=-s -w", "-o", binary}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "-race" && setting.Value == "true" {
				args = append(args, "-race")
			}
		}
	}
	if os.Getenv(coverVariable) != "" {
		args = append(args, "-cover")
	}
	cmd := exec.CommandContext(context.Background(), "go", append(args, "./cmd/sentinel")...)
	cmd.Dir = Root()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build sentinel: %w\n%s", err, out)
	}
	return os.Setenv(binaryVariable, binary)
}

// Root is the top of the repository. Every suite lives two folders below it.
func Root() string {
	root, _ := filepath.Abs("../..")
	return root
}

// Command prepares the binary to run in dir, with none of the developer's own settings.
func Command(dir string, env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), os.Getenv(binaryVariable), args...)
	cmd.Dir = dir
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "OTEL_") && !strings.HasPrefix(variable, "SENTINEL_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0 halt_on_error=1", "GOCOVERDIR="+os.Getenv(coverVariable))
	cmd.Env = append(cmd.Env, env...)
	return cmd
}

// Result is how a command ended.
type Result struct {
	Code           int
	Stdout, Stderr string
}

// Run runs the binary in dir to its end.
func Run(t testing.TB, dir string, args ...string) Result {
	t.Helper()
	return RunCommand(t, Command(dir, nil, args...))
}

// RunCommand runs any program to its end.
func RunCommand(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	Must(t, cmd.Start())
	overdue := time.AfterFunc(2*Timeout, func() { _ = cmd.Process.Kill() })
	defer overdue.Stop()
	_ = cmd.Wait() // the code tells
	return Result{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// Want fails the test unless the command ended with code and printed each of texts.
func (r Result) Want(t testing.TB, code int, texts ...string) Result {
	t.Helper()
	if r.Code != code {
		t.Fatalf("exit code %d, want %d\n%s%s", r.Code, code, r.Stdout, r.Stderr)
	}
	Contains(t, r.Stdout+r.Stderr, texts...)
	return r
}
