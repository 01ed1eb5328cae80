package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Schema describes sentinel.yaml for editors. Loading checks more than it can say.
func Schema() yamldoc.Schema {
	schema := yamldoc.SchemaOf(*Default(), nil)
	schema["$schema"], schema["title"], schema["type"] = "http://json-schema.org/draft-07/schema#", "Sentinel configuration", "object"
	return schema
}

// Schema describes the list.
func (*Networks) Schema() yamldoc.Schema { return yamldoc.SchemaOf([]string(nil), nil) }

// Schema describes a schema, which may have any keyword.
func (*InputSchema) Schema() yamldoc.Schema {
	return yamldoc.Schema{"type": []string{"object", "null"}}
}
