package config_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/test/harness"
)

func readPage(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestDocumentedExamplesLoad(t *testing.T) {
	lookupEnv := func(name string) (string, bool) { return strconv.Itoa(len(name)), true }
	for _, name := range harness.ManualPages(t) {
		// An example of another kind of file says so after its language: ```yaml cases
		examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(readPage(t, filepath.Join(harness.Root(), name)), -1)
		for _, example := range examples {
			if _, err := config.Parse(name, []byte(example[1]), lookupEnv); err != nil {
				t.Errorf("%s\n%v", example[1], err)
			}
		}
	}
}
