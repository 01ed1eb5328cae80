//go:build release && linux

// Package release checks what `make dist` has built, and an installation from a clone.
package release

import (
	"archive/zip"
	"bytes"
	"debug/elf"
	"debug/macho"
	"debug/pe"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// run has no time limit of its own, since a cold build takes minutes.
func run(t *testing.T, dir string, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func runDemo(t *testing.T, binary string) {
	t.Helper()
	empty := t.TempDir()
	h.Contains(t, run(t, empty, binary, "demo", "--once", "--port", "0"), "allowed", "denied", "rate-limited")
	left, err := os.ReadDir(empty)
	h.Must(t, err)
	h.Equal(t, "files that the demo left", len(left), 0)
}

// released finds the one file of dist/ that matches pattern.
func released(t *testing.T, pattern string) string {
	t.Helper()
	found, _ := filepath.Glob(filepath.Join(h.Root(), "dist", pattern))
	if len(found) != 1 {
		t.Fatalf("dist/ has %d files like %s", len(found), pattern)
	}
	return found[0]
}

func archiveFor(t *testing.T, platform string) string {
	return released(t, "sentinel_*_"+platform+".*")
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	h.Must(t, err)
	return string(content)
}

func unpack(t *testing.T, platform string) (binary string) {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, "tar", "-xzf", archiveFor(t, platform))
	return filepath.Join(dir, "sentinel")
}

func TestArchives(t *testing.T) {
	h.Equal(t, "checked files", strings.Count(run(t, filepath.Join(h.Root(), "dist"), "sha256sum", "--check", "checksums.txt"), "OK"), 12)
	for _, arch := range []string{"amd64", "arm64"} {
		linux, err := elf.Open(unpack(t, "linux_"+arch))
		h.Must(t, err)
		h.Equal(t, "the Linux binary is static", linux.Section(".interp") == nil, true)
		mac, err := macho.Open(unpack(t, "darwin_"+arch))
		h.Must(t, err)
		h.Equal(t, "the Mac's processor", strings.ToLower(mac.Cpu.String()), "cpu"+arch)
	}
	windows, err := zip.OpenReader(archiveFor(t, "windows_amd64"))
	h.Must(t, err)
	program, err := fs.ReadFile(windows, "sentinel.exe")
	h.Must(t, err)
	_, err = pe.NewFile(bytes.NewReader(program))
	h.Must(t, err)

	here := runtime.GOOS + "_" + runtime.GOARCH
	binary := unpack(t, here)
	h.Contains(t, archiveFor(t, here), "sentinel_"+strings.Fields(run(t, "", binary, "version"))[1]+"_")
	runDemo(t, binary)
}

func TestInstallFromAClone(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("GOBIN", dir)
	run(t, dir, "git", "clone", h.Root(), "clone")
	run(t, filepath.Join(dir, "clone"), "go", "install", "./cmd/sentinel")
	runDemo(t, filepath.Join(dir, "sentinel"))
}
