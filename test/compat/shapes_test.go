//go:build compat

package compat

import (
	"slices"

	h "github.com/sentinel/sentinel/test/harness"
)

// addSchema adds each key below path that a JSON Schema allows, with its types and its words.
func (f facts) addSchema(path string, value any) {
	schema, _ := value.(map[string]any)
	if schema["pattern"] == `\$\{` { // every key takes a variable
		return
	}
	for _, kind := range listOf(schema["type"]) {
		f.add(path, "takes", kind.(string))
	}
	for _, word := range listOf(schema["enum"]) {
		f.add(path, "takes", h.ToJSON(word))
	}
	for _, choice := range listOf(schema["anyOf"]) {
		f.addSchema(path, choice)
	}
	properties, _ := schema["properties"].(map[string]any)
	for key, property := range properties {
		f.add(path + "." + key)
		f.addSchema(path+"."+key, property)
	}
	for step, keyword := range map[string]string{"[]": "items", ".*": "additionalProperties"} {
		if inner := schema[keyword]; inner != nil {
			f.addSchema(path+step, inner)
		}
	}
}

func listOf(value any) []any {
	if list, ok := value.([]any); ok || value == nil {
		return list
	}
	return []any{value}
}

// addDocument adds each value below path. Of those under the keys that vary from run to run, it adds the type.
func (f facts) addDocument(path string, value any, varying ...string) {
	object, _ := value.(map[string]any)
	if len(object) == 0 {
		f.add(path, "=", h.ToJSON(value))
	}
	for key, inner := range object {
		if slices.Contains(varying, key) {
			f.add(path+"."+key, "is", typeOf(inner))
		} else {
			f.addDocument(path+"."+key, inner, varying...)
		}
	}
}

func typeOf(value any) string {
	switch value.(type) {
	case string:
		return "a string"
	case float64:
		return "a number"
	case []any:
		return "a list"
	default:
		return h.ToJSON(value)
	}
}
