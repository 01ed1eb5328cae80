package policy

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheBoundsOfAFolder(t *testing.T) {
	deep := strings.Repeat("d/", maxFolderDepth) + "a.yaml"
	for cause, c := range map[string]struct {
		soFar      folderReader
		last, over string
	}{
		"more than 10000 files":     {folderReader{entries: maxFolderEntries - 1}, "a.yaml", "b.yaml"},
		"more than 256 MB":          {folderReader{bytes: maxFolderBytes}, "", "a.yaml"},
		"more than 16 folders deep": {folderReader{}, deep, "d/" + deep},
	} {
		dir := t.TempDir()
		read := func(file string) error {
			writeFiles(t, dir, strings.Fields(file)...)
			r := c.soFar
			r.root, r.files = dir, map[string][]byte{}
			return r.readDir(".")
		}
		must(t, read(c.last))
		if err := read(c.over); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}
