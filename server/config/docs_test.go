package config_test

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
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

func TestEveryKeyIsDocumented(t *testing.T) {
	page := readPage(t, "../../docs/reference/configuration.md")
	var walk func(reflect.Type)
	walk = func(typ reflect.Type) {
		for typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Slice {
			typ = typ.Elem()
		}
		if typ.Kind() != reflect.Struct || !strings.HasSuffix(typ.PkgPath(), "/config") {
			return
		}
		for field := range typ.Fields() {
			if key := field.Tag.Get("yaml"); key != "-" {
				if !regexp.MustCompile("[`.]" + key + "[`.[]").MatchString(page) {
					t.Errorf("%s of %s is not documented", key, typ)
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[config.Config]())
}
