package e2e

import (
	"io/fs"
	"os"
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
		if own := layers[strings.TrimPrefix(path, module)]; own > 0 { // a package may lie below its parent
			return own
		}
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

func TestTheThreatModelNamesTestsThatExist(t *testing.T) {
	t.Parallel()
	var sources strings.Builder
	for _, dir := range []string{"server", "test/e2e"} {
		h.Must(t, fs.WalkDir(os.DirFS(h.Root()), dir, func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, "_test.go") {
				sources.WriteString(readFile(t, h.Root(), path))
			}
			return err
		}))
	}
	names := regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(readFile(t, h.Root(), "docs/threat-model.md"), -1)
	h.Equal(t, "it names some", len(names) > 0, true)
	for _, name := range names {
		h.Equal(t, name[1]+" exists", strings.Contains(sources.String(), "func "+name[1]+"("), true)
	}
}
