package lint

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
)

// checkModelled finds a read of params for something that the input has in one form for all dialects.
// An extra method's params have only that spelling, so with one only a message counts.
func (l *linter) checkModelled(path ast.Ref, at yamldoc.Position) {
	name, ok := keyAfter(path, "request", "params")
	if !ok {
		return
	}
	better := ""
	switch snake := a2a.SnakeCase(name); snake {
	case "message", "request":
		better = "message"
	case "configuration":
		better = "options"
	case "tenant", "task_id", "context_id":
		better = snake
	case "id":
		better = "task_id"
	case "metadata", "history_length", "status", "page_size", "page_token", "status_timestamp_after", "include_artifacts":
		better = "options." + snake
	case "push_notification_config", "config", "url":
		better = "options.push_config"
	case "push_notification_config_id":
		better = "options.push_config_id"
	}
	if better == "message" || better != "" && !l.hasExtraMethods() {
		l.report(DialectSpelling, "", at, "%s is as the caller's dialect writes it; read input.request.%s, which is the same in all", path[:4], better)
	}
}
