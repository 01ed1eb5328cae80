package harness

import (
	"io/fs"
	"os"
	"path"
	"testing"
)

// ManualPages lists README.md and every page under docs, by their paths from Root.
func ManualPages(t testing.TB) []string {
	t.Helper()
	pages := []string{"README.md"}
	Must(t, fs.WalkDir(os.DirFS(Root()), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			pages = append(pages, name)
		}
		return err
	}))
	return pages
}
