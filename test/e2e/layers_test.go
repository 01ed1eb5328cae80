package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestImportsRunOneWayAsTheManualDrawsThem(t *testing.T) {
	t.Parallel()
	const module = "github.com/sentinel/sentinel/"
	layers := map[string]int{}
	_, table, _ := strings.Cut(readFile(t, h.Root(), "docs/architecture.md"), "| Layer |")
	table, _, _ = strings.Cut(table, "\n\n")
	for depth, row := range strings.Split(table, "\n") {
		for _, name := range regexp.MustCompile("`([a-z0-9/]+)`").FindAllStringSubmatch(row, -1) {
			layers[name[1]] = depth
		}
	}
	layerOf := func(path string) int {
		name := regexp.MustCompile(`^(server|cmd)/(internal/)?\w+|^\w+`).FindString(strings.TrimPrefix(path, module))
		if layers[name] == 0 {
			t.Fatalf("%s is in no layer", name)
		}
		return layers[name]
	}
	list := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"cmd/sentinel")
	for line := range strings.Lines(h.RunCommand(t, list).Want(t, 0).Stdout) {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			ours := strings.HasPrefix(paths[0], module)
			if ours && strings.HasPrefix(imported, module) && layerOf(imported) < layerOf(paths[0]) ||
				ours && strings.Contains(imported, "/jwx/") && paths[0] != module+"server/jose" {
				t.Errorf("%s imports %s", paths[0], imported)
			}
		}
	}
}
