package harness

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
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

// WantGenerated checks the part of a page between <!-- generated: name --> and <!-- end -->, which generate
// makes from its present text. With UPDATE_DOCS set, as by make docs, it rewrites a stale part instead of failing.
func WantGenerated(t testing.TB, file, name string, generate func(present string) string) {
	t.Helper()
	page, err := os.ReadFile(file)
	Must(t, err)
	start, end := "<!-- generated: "+name+" -->\n", "<!-- end -->\n"
	before, rest, _ := strings.Cut(string(page), start)
	present, after, found := strings.Cut(rest, end)
	if !found {
		t.Fatalf("%s has no part between %q and %q", file, start, end)
	}
	switch want := generate(present); {
	case want == present:
	case os.Getenv("UPDATE_DOCS") == "":
		t.Errorf("the part %q of %s is stale: run make docs", name, file)
	default:
		Must(t, os.WriteFile(file, []byte(before+start+want+end+after), 0o600))
	}
}

// WantTable is WantGenerated for a table. The code gives the first cells of each row. Any further
// cells are written in the page, stay with the row's first cell, and must not be empty.
func WantTable(t testing.TB, file, name string, header []string, rows [][]string) {
	t.Helper()
	WantGenerated(t, file, name, func(present string) string {
		written := map[string][]string{}
		for line := range strings.Lines(present) {
			cells := strings.Split(strings.TrimSuffix(strings.TrimPrefix(line, "| "), " |\n"), " | ")
			written[cells[0]] = cells
		}
		table := tableRow(header) + tableRow(slices.Repeat([]string{"---"}, len(header)))
		for _, row := range rows {
			cells := make([]string, len(header))
			copy(cells, written[row[0]])
			copy(cells, row)
			if slices.Contains(cells[len(row):], "") {
				t.Errorf("describe %s in %s: make docs adds its row", row[0], file)
			}
			table += tableRow(cells)
		}
		return table
	})
}

func tableRow(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
