package config_test

import (
	"os"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

func readPage(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestDocumentedExamplesLoad(t *testing.T) {
	lookupEnv := func(name string) (string, bool) { return strconv.Itoa(len(name)), true }
	for _, name := range []string{"configuration.md", "authentication.md"} {
		examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(readPage(t, name), -1)
		if len(examples) == 0 {
			t.Errorf("%s has no examples", name)
		}
		for _, example := range examples {
			if _, err := config.Parse(name, []byte(example[1]), lookupEnv); err != nil {
				t.Errorf("%s\n%v", example[1], err)
			}
		}
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	page := readPage(t, "configuration.md")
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
