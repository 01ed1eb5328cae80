//go:build compat

package compat

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const module = "github.com/sentinel/sentinel"

func TestTheGoAPI(t *testing.T) {
	t.Parallel()
	if *record {
		h.WriteFile(t, "testdata", "api.txt", declarations(t))
	}
	apidiff, released := filepath.Join(h.Root(), "bin", "apidiff"), filepath.Join(t.TempDir(), "released")
	output(t, releasedModule(t), apidiff, "-m", "-w", released, module)
	if changes := output(t, h.Root(), apidiff, "-m", "-incompatible", released, module); changes != "" { // it exits 0 whatever it finds
		t.Errorf("code that compiled with the release no longer does:\n%s", changes)
	}
}

// releasedModule turns the release's declarations into a module that compiles.
func releasedModule(t *testing.T) (dir string) {
	dir = t.TempDir()
	for _, name := range []string{"go.mod", "go.sum"} {
		h.WriteFile(t, dir, name, read(t, "../../../"+name))
	}
	function := regexp.MustCompile(`(?m)^func .*(\n[\t}].*)*`) // a struct in its signature takes more lines
	withBodies := function.ReplaceAllString(read(t, "api.txt"), `$0 { panic("") }`)
	for _, section := range strings.Split(withBodies, sectionMark)[1:] {
		folder, source, _ := strings.Cut(section, "\n")
		h.WriteFile(t, dir, filepath.Join(folder, "api.go"), source)
	}
	return dir
}

// output has no time limit of its own, since the program may have to compile the module.
func output(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(printed)
}
