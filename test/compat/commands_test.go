//go:build compat

package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	offered := facts{}
	offered.addCommand(t)
	offered.hold(t, "commands.txt")
}

// addCommand reads a command's help, and that of each below it.
func (f facts) addCommand(t *testing.T, path ...string) {
	help := h.Run(t, t.TempDir(), slices.Concat(path, []string{"--help"})...).Want(t, 0).Stdout
	name := strings.Join(slices.Concat([]string{"sentinel"}, path), " ")
	f.add(name)
	_, flags, _ := strings.Cut(help, "\nFlags:\n")
	for _, flag := range regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)( \S)?`).FindAllStringSubmatch(flags, -1) {
		for _, spelling := range flag[1:3] {
			if spelling != "" && flag[3] != "" {
				f.add(name, spelling, "VALUE")
			} else if spelling != "" {
				f.add(name, spelling)
			}
		}
	}
	_, below, _ := strings.Cut(help, "\nAvailable Commands:\n")
	below, _, _ = strings.Cut(below, "\n\n")
	for line := range strings.Lines(below) {
		f.addCommand(t, slices.Concat(path, strings.Fields(line)[:1])...)
	}
}
