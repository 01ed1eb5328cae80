package manual

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestGeneratedPolicyInput(t *testing.T) {
	var input jsonschema.Schema
	h.Must(t, json.Unmarshal([]byte(read(t, "../../server/policy/input.schema.json")), &input))
	pages := map[string]string{"input": "policy.md", "input.request.message": "policy-messages.md", "input.answer": "policy-folder.md"}
	rows := map[string][][]string{}
	var walk func(table, path string, field *jsonschema.Schema)
	walk = func(table, path string, field *jsonschema.Schema) {
		if pages[path] != "" && path != table {
			rows[table] = append(rows[table], []string{code(path), "object"})
			table = path
		}
		if field.Items != nil && field.Items.Properties != nil {
			path, field = path+"[_]", field.Items
		}
		if field.Properties == nil {
			rows[table] = append(rows[table], []string{code(path), inputType(field)})
		}
		// The required fields are listed in the order in which a reader wants them.
		names := slices.Clone(field.Required)
		for _, name := range slices.Sorted(maps.Keys(field.Properties)) {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
		for _, name := range names {
			walk(table, path+"."+name, field.Properties[name])
		}
	}
	walk("input", "input", &input)
	for table, page := range pages {
		h.WantTable(t, reference+page, table, []string{"Field", "Type", "Value"}, rows[table])
	}
}

func inputType(field *jsonschema.Schema) string {
	name := field.Type + strings.Join(field.Types, " or ")
	if name == "" {
		return "any"
	}
	return name
}
