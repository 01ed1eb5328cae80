package config

import (
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// unsupportedKeys lists settings that an operator may expect and this version does
// not have. They are refused by name, so that nobody counts on an absent protection.
// "key=word" refuses only that value, and "key=*" any value but an empty one.
func unsupportedKeys() []string {
	return []string{
		"agent_auth",
		"identity",
		"listen.tls.client_ca_file",
		"security.auth.require_possession",
		"security.replay.redis_url=*",
		"security.replay.store=redis",
		"storage.redis_url",
		"storage.url",
		"telemetry.prometheus",
	}
}

func findUnsupported(root *yamldoc.Node) yamldoc.Problems {
	const message = "this version of Sentinel does not have %s; remove it"
	var problems yamldoc.Problems
	for _, setting := range unsupportedKeys() {
		path, refused, byValue := strings.Cut(setting, "=")
		for _, entry := range entriesAt(root, path) {
			switch text := strings.TrimSpace(entry.Value.Text()); {
			case !byValue:
				problems = append(problems, entry.Key.Problem(message, "this setting"))
			case refused == "*" && text != "", strings.EqualFold(text, refused):
				problems = append(problems, entry.Value.Problem(message, "this value"))
			}
		}
	}
	return problems
}

// entriesAt finds a dotted path, in every element of any list on the way.
func entriesAt(node *yamldoc.Node, path string) []yamldoc.Entry {
	key, rest, deeper := strings.Cut(path, ".")
	var found []yamldoc.Entry
	for _, item := range node.Items() {
		for _, entry := range item.Entries() {
			switch {
			case entry.Key.Text() != key:
			case deeper:
				found = append(found, entriesAt(entry.Value, rest)...)
			default:
				found = append(found, entry)
			}
		}
	}
	return found
}
