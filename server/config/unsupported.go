package config

import (
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// unsupportedKeys lists settings that an operator may expect and this version does
// not have. They are refused by name, so that nobody counts on an absent protection.
func unsupportedKeys() []string {
	return []string{
		"agent_auth",
		"listen.tls.client_ca_file",
		"security.auth.require_possession",
		"telemetry.prometheus",
	}
}

func findUnsupported(root *yamldoc.Node) yamldoc.Problems {
	var problems yamldoc.Problems
	for _, path := range unsupportedKeys() {
		for _, entry := range entriesAt(root, path) {
			problems = append(problems, entry.Key.Problem("this version of Sentinel does not have this setting; remove it"))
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
