package lint

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// framingHeader never reaches the policy.
const framingHeader = "transfer-encoding"

// checkInput finds what the type checker cannot: fields that are reached through object.get or a
// function, the names in params and headers, and values that a field never has.
func (l *linter) checkInput(ctx context.Context, engine *policy.Engine) {
	modules := engine.CompiledCustom()
	analysis := reads.New(engine.Compiled(), modules)
	var schema map[string]any
	_ = json.Unmarshal([]byte(policy.InputSchema), &schema) // the engine was compiled against it
	for _, module := range modules {
		ast.WalkRules(module, func(rule *ast.Rule) bool {
			for _, read := range analysis.Of(rule) {
				at := policy.PositionOf(read.At)
				l.readsFindings = l.readsFindings || read.Path.HasPrefix(ast.MustParseRef("input.findings"))
				l.checkField(schema, read.Path, at)
				l.checkHeaderName(read.Path, at)
				l.checkParams(read.Path, at)
				l.checkModelled(read.Path, at)
			}
			ast.WalkBodies(rule.Body, func(exprs ast.Body) bool {
				l.checkBody(ctx, body{engine, analysis, schema, rule, exprs})
				return false
			})
			return false
		})
	}
}

func (l *linter) checkField(schema map[string]any, path ast.Ref, at yamldoc.Position) {
	for i := 1; i < len(path); i++ {
		key, named := path[i].Value.(ast.String)
		properties, _ := schema["properties"].(map[string]any)
		next, _ := schema["additionalProperties"].(map[string]any)
		if items, isList := schema["items"].(map[string]any); isList && !named {
			next = items
		} else if field, ok := properties[string(key)].(map[string]any); ok {
			next = field
		}
		if next != nil {
			schema = next
			continue
		}
		if closed := properties != nil || schema["items"] != nil || schema["type"] == "string" || schema["type"] == "boolean"; named && closed {
			l.report(UnknownInput, "", at, "the input has no %s%s; docs/reference/policy.md lists its fields",
				shown(path[:i+1]), yamldoc.Suggest(string(key), slices.Sorted(maps.Keys(properties))))
		}
		return
	}
}

func (l *linter) checkHeaderName(path ast.Ref, at yamldoc.Position) {
	for _, field := range []string{"headers", "header_lines"} {
		name, ok := keyAfter(path, "request", field)
		if ok && (name != strings.ToLower(name) || field == "headers" && compiler.IsCredential(name)) {
			l.report(UnreadableHeader, "", at, "%s is never set: names are in lower case, and credentials are left out", path[:4])
		} else if name == framingHeader {
			l.report(UnreadableHeader, "", at, "%s is never set: the HTTP server removes it. A chunked call has no content-length", path[:4])
		}
	}
}

// checkParams finds a near miss of one of A2A's names, or a field of the JSON-RPC request around them. A caller may send any others.
func (l *linter) checkParams(path ast.Ref, at yamldoc.Position) {
	if l.hasExtraMethods() {
		return
	}
	if name, _ := keyAfter(path, "request", "params"); name == "method" || name == "params" || name == "jsonrpc" {
		l.report(UnknownInput, "", at, "A2A has no %s: input.request.params is the call's params alone, and its method is input.request.method", path[:4])
	}
	for _, object := range []struct {
		path  []string
		names string
	}{
		{[]string{"request", "params"}, "message request configuration metadata tenant id taskId contextId name parent historyLength " +
			"status pageSize pageToken statusTimestampAfter includeArtifacts config configId pushNotificationConfig pushNotificationConfigId " +
			"taskPushNotificationConfig url token authentication"},
		{[]string{"request", "params", "message"}, "messageId role parts content metadata extensions taskId contextId referenceTaskIds kind"},
	} {
		name, ok := keyAfter(path, object.path...)
		known := strings.Fields(object.names)
		if !ok || slices.ContainsFunc(known, func(field string) bool { return name == field || name == a2a.SnakeCase(field) }) {
			continue
		}
		known = slices.DeleteFunc(known, func(field string) bool { return !isTypoOf(name, field) })
		if suggestion := yamldoc.Suggest(name, known); suggestion != "" {
			l.report(UnknownInput, "", at, "A2A has no %s%s", path[:len(object.path)+2], suggestion)
		}
	}
}

// isTypoOf allows one wrong letter, or two in a long name of the right length. Any other name, such as tenantId, is some agent's own.
func isTypoOf(name, field string) bool {
	const longName = 6
	name, field = strings.ToLower(strings.ReplaceAll(name, "_", "")), strings.ToLower(field)
	distance := levenshtein.ComputeDistance(name, field)
	return distance <= 1 || distance == 2 && len(name) == len(field) && len(name) >= longName
}

// shown writes a path without the names that the compiler gave to its variables.
func shown(path ast.Ref) string {
	path = slices.Clone(path)
	for i := 1; i < len(path); i++ {
		if !path[i].IsGround() {
			path[i] = ast.VarTerm("_")
		}
	}
	return path.String()
}

// keyAfter returns the constant key that follows input and the given keys.
func keyAfter(path ast.Ref, keys ...string) (string, bool) {
	if len(path) <= len(keys)+1 || !slices.EqualFunc(path[1:len(keys)+1], keys, func(term *ast.Term, key string) bool { return term.Value == ast.String(key) }) {
		return "", false
	}
	key, ok := path[len(keys)+1].Value.(ast.String)
	return string(key), ok
}
