package manual

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

// TestGeneratedConfigurationKeys puts each key in the table of the nearest block above it that has one.
func TestGeneratedConfigurationKeys(t *testing.T) {
	const page, top = reference + "configuration.md", "the top level"
	rows := map[string][][]string{}
	for _, marker := range regexp.MustCompile(`<!-- generated: keys of (.+) -->`).FindAllStringSubmatch(read(t, page), -1) {
		rows[marker[1]] = nil
	}
	var walk func(table, path string, block reflect.Value)
	walk = func(table, path string, block reflect.Value) {
		if _, own := rows[path]; own {
			table = path
		}
		for field, value := range block.Fields() {
			name := field.Tag.Get("yaml")
			if name == "-" {
				continue
			}
			key := strings.TrimPrefix(path+"."+name, ".")
			if inner, suffix := blockIn(value); inner.IsValid() {
				walk(table, key+suffix, inner)
				continue
			}
			rows[table] = append(rows[table], []string{code(strings.TrimPrefix(key, table+".")), keyType(field), keyDefault(field, value)})
		}
	}
	walk(top, "", reflect.ValueOf(*config.Default()))
	for table, keys := range rows {
		h.WantTable(t, page, "keys of "+table, []string{"Key", "Type", "Default", "Meaning"}, keys)
	}
}

// blockIn returns the block of keys, with its defaults, that a value is, points to or lists.
func blockIn(value reflect.Value) (block reflect.Value, suffix string) {
	if kind := value.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
		fresh := reflect.New(value.Type().Elem())
		if defaulted, ok := fresh.Interface().(interface{ SetDefaults() }); ok {
			defaulted.SetDefaults()
		}
		if value = fresh.Elem(); kind == reflect.Slice {
			suffix = "[]"
		}
	}
	if value.Kind() != reflect.Struct || value.Type().PkgPath() != reflect.TypeFor[config.Config]().PkgPath() {
		return reflect.Value{}, ""
	}
	return value, suffix
}

func keyType(field reflect.StructField) string {
	if words := field.Tag.Get("enum"); words != "" {
		return code(strings.ReplaceAll(words, ",", "`, `"))
	}
	switch reflect.Zero(field.Type).Interface().(type) {
	case time.Duration:
		return "duration"
	case config.ByteSize, config.DiskSize:
		return "size"
	case config.Secret:
		return "secret"
	case config.InputSchema:
		return "JSON Schema"
	}
	return map[reflect.Kind]string{
		reflect.String: "string", reflect.Bool: "boolean", reflect.Int: "integer", reflect.Float64: "number", reflect.Slice: "list", reflect.Map: "map",
	}[field.Type.Kind()]
}

func keyDefault(field reflect.StructField, value reflect.Value) string {
	switch kind := keyType(field); {
	case value.Kind() == reflect.String || kind == "list" || kind == "map":
		if value.IsZero() {
			return ""
		}
		return code(strings.ReplaceAll(fmt.Sprint(value), " ", ", "))
	case kind == "duration":
		return inLargestUnit(value.Int()/int64(time.Millisecond), []string{"ms", "s", "m", "h", "d"}, 1000, 60, 60, 24)
	case kind == "size":
		return inLargestUnit(value.Int(), []string{"", "KB", "MB", "GB"}, 1024, 1024, 1024)
	default:
		return code(strings.ToLower(fmt.Sprint(value)))
	}
}

// inLargestUnit writes n of units[0] in the largest unit that leaves it whole. Each step leads to the next unit.
func inLargestUnit(n int64, units []string, steps ...int64) string {
	if n == 0 {
		return code("0")
	}
	for len(steps) > 0 && n%steps[0] == 0 {
		n, units, steps = n/steps[0], units[1:], steps[1:]
	}
	return code(fmt.Sprintf("%d%s", n, units[0]))
}
