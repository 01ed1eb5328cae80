// Package manual checks that the manual's links resolve, and that its generated parts match the code.
// The parts that need a package's own names are checked there: the commands in cmd/sentinel, and the metrics in telemetry.
package manual

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const reference = "../../docs/reference/"

func read(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	h.Must(t, err)
	return string(text)
}

// prose is a page without its blocks of code.
func prose(t *testing.T, file string) string {
	return regexp.MustCompile("(?ms)^ *```.*?^ *```$").ReplaceAllString(read(t, file), "")
}

// anchors are the names that GitHub gives to a page's headings.
func anchors(page string) map[string]bool {
	names := map[string]bool{}
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`).ReplaceAllString(heading[1], "")
		first := strings.ReplaceAll(strings.ToLower(words), " ", "-")
		name := first
		for repeat := 1; names[name]; repeat++ {
			name = fmt.Sprintf("%s-%d", first, repeat)
		}
		names[name] = true
	}
	return names
}

func TestEveryLinkResolves(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`) // one with a colon leaves the repository
	for _, page := range h.ManualPages(t) {
		file := filepath.Join(h.Root(), page)
		for _, found := range link.FindAllStringSubmatch(prose(t, file), -1) {
			target := file
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(file), found[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, found[1])
			} else if found[2] != "" && !anchors(prose(t, target))[found[2]] {
				t.Errorf("%s links to %s#%s, which is no heading", page, found[1], found[2])
			}
		}
	}
}

func TestTheIndexListsEveryReferencePage(t *testing.T) {
	index := read(t, reference+"README.md")
	for _, page := range h.ManualPages(t) {
		if dir, name := path.Split(page); dir == "docs/reference/" && name != "README.md" && !strings.Contains(index, "]("+name+")") {
			t.Errorf("docs/reference/README.md does not list %s", name)
		}
	}
}
