//go:build compat

// Package compat holds the gateway to what its release offered: nothing that a user
// could name, call or store then is gone or changed. Additions pass.
//
// Each file in testdata was made by the release's own code, as testdata/README.md
// says. No test reads the repository's history, and none is ever skipped.
package compat

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

var record = flag.Bool("record", false, "write the baselines from the code at hand, which must be a release")

func TestMain(m *testing.M) { h.Main(m) }

// facts are what the code offers, one to a line.
type facts map[string]bool

func (f facts) add(words ...string) { f[strings.Join(words, " ")] = true }

// hold reports each line of a baseline that is no longer a fact, and returns the baseline.
func (f facts) hold(t *testing.T, name string) []string {
	t.Helper()
	if *record {
		h.WriteFile(t, "testdata", name, strings.Join(slices.Sorted(maps.Keys(f)), "\n")+"\n")
	}
	released := baseline(t, name)
	for _, line := range released {
		if !f[line] {
			t.Errorf("%s: gone or changed: %s", name, line)
		}
	}
	return released
}

func baseline(t *testing.T, name string) []string {
	t.Helper()
	text := strings.TrimSpace(read(t, name))
	if text == "" {
		t.Fatalf("%s is empty", name)
	}
	return strings.Split(text, "\n")
}

func read(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", name))
	h.Must(t, err)
	return string(content)
}
