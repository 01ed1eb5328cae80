package policy

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"path/filepath"
)

// Export writes Files below dir and returns their paths. It replaces an earlier export whole,
// since a module left over would take part in decisions, and overwrites nothing else.
func (e *Engine) Export(dir string) ([]string, error) {
	for _, folder := range e.source.Folders {
		if folder.Dir != "" && isInside(dir, folder.Dir) {
			return nil, fmt.Errorf("%s is in the policy folder, which would then no longer load", dir)
		}
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()

	heading, _, _ := bytes.Cut(e.files[RulesFile], []byte("\n"))
	earlier, _ := root.ReadFile(RulesFile)
	for _, name := range []string{dataFile, sourcesDir, "sentinel"} {
		if _, err := root.Lstat(name); err == nil && !bytes.HasPrefix(earlier, heading) {
			return nil, fmt.Errorf("%s exists and is not compiled policy; name another folder", filepath.Join(dir, name))
		}
		if err := root.RemoveAll(name); err != nil {
			return nil, err
		}
	}
	names := sortedKeys(e.files)
	for _, name := range names {
		if err := root.MkdirAll(path.Dir(name), 0o750); err != nil {
			return nil, err
		}
		if err := root.WriteFile(name, e.files[name], 0o640); err != nil {
			return nil, err
		}
	}
	return names, nil
}

// isInside reports whether ReadFolder, given outer, would read inner.
func isInside(inner, outer string) bool {
	inner, _ = filepath.Abs(inner)
	outer, _ = filepath.Abs(outer)
	below, err := filepath.Rel(outer, inner)
	return err == nil && (below == "." || below[0] != '.')
}
