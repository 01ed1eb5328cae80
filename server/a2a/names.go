package a2a

import "github.com/sentinel/sentinel/server/internal/jsontree"

// SnakeCase is the name that the proto gives a field.
func SnakeCase(camel string) string { return jsontree.SnakeCase(camel) }
