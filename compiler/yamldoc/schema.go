package yamldoc

import (
	"encoding"
	"fmt"
	"reflect"
	"strings"
	"time"
)

// Schema is a JSON Schema.
type Schema = map[string]any

// Describer is an Unmarshaler that says what it reads.
type Describer interface{ Schema() Schema }

// SchemaOf describes what Decode takes for value, whose contents are the defaults. It is closed to unknown keys.
// A field that keeps its *Node is described by the value under its key in nodes, or else as a list of words.
func SchemaOf(value any, nodes map[string]any) Schema {
	return describer(nodes).describe(reflect.ValueOf(value), "")
}

type describer map[string]any

func (d describer) describe(v reflect.Value, key string) Schema {
	if v.Type() == reflect.TypeFor[*Node]() {
		if shape, special := d[key]; special {
			return d.describe(reflect.ValueOf(shape), "")
		}
		return d.describe(reflect.ValueOf([]string(nil)), "")
	}
	switch own := reflect.New(v.Type()).Interface().(type) {
	case Describer:
		return own.Schema()
	case encoding.TextUnmarshaler:
		return Schema{"type": []string{"string", "number"}}
	}
	switch v.Kind() {
	case reflect.Pointer:
		return d.describe(withDefaults(v.Type().Elem()), key)
	case reflect.Struct:
		return Schema{"type": []string{"object", "null"}, "properties": d.properties(v), "additionalProperties": false}
	case reflect.Map:
		return Schema{"type": []string{"object", "null"}, "additionalProperties": d.describe(withDefaults(v.Type().Elem()), "")}
	case reflect.Slice:
		item := d.describe(withDefaults(v.Type().Elem()), "")
		return Schema{"anyOf": []Schema{{"type": []string{"array", "null"}, "items": item}, item}}
	default:
		return describeScalar(v)
	}
}

func withDefaults(typ reflect.Type) reflect.Value {
	v := reflect.New(typ).Elem()
	setDefaults(v)
	return v
}

func (d describer) properties(v reflect.Value) Schema {
	properties := Schema{}
	for field, value := range v.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if key == "" || key == "-" {
			continue
		}
		property := d.describe(value, key)
		if words := field.Tag.Get("enum"); words != "" {
			property = orVariable(Schema{"enum": strings.Split(words, ",")})
			if word := strings.ToLower(fmt.Sprint(value)); word != "" {
				property["default"] = word
			}
		}
		properties[key] = property
	}
	return properties
}

func describeScalar(v reflect.Value) Schema {
	var schema Schema
	shown := v.Interface()
	switch {
	case v.Kind() == reflect.String:
		schema, shown = Schema{"type": []string{"string", "number", "boolean", "null"}}, v.String()
	case v.Type() == reflect.TypeFor[time.Duration]():
		schema, shown = orVariable(Schema{"type": "string", "pattern": `^ *(0|\d+ *d|([\d.]+ *(ns|us|µs|ms|s|m|h) *)+)$`}, Schema{"const": 0}), fmt.Sprint(shown)
	case v.Kind() == reflect.Bool:
		schema = orVariable(Schema{"type": "boolean"}, Schema{"enum": []string{"yes", "no", "on", "off"}})
	case v.CanInt():
		schema = orVariable(Schema{"type": "integer"})
	default:
		schema = orVariable(Schema{"type": "number"})
	}
	if !v.IsZero() {
		schema["default"] = shown
	}
	return schema
}

// orVariable also takes a value that the environment fills in.
func orVariable(choices ...Schema) Schema {
	return Schema{"anyOf": append(choices, Schema{"type": "string", "pattern": `\$\{`})}
}
