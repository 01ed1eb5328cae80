package yamldoc

import (
	"encoding/json"
	"regexp"
)

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,3})?$`)

// Value returns the node as encoding/json would, for a value that has no type to be decoded by.
// Without quotes, true, false and what JSON calls a number are not text. NO and 007 are.
func (n *Node) Value() any {
	switch n.Kind() {
	case Null:
		return nil
	case List:
		items := make([]any, len(n.items))
		for i, item := range n.items {
			items[i] = item.Value()
		}
		return items
	case Map:
		entries := make(map[string]any, len(n.entries))
		for _, entry := range n.entries {
			entries[entry.Key.text] = entry.Value.Value()
		}
		return entries
	}
	switch text := n.text; {
	case n.quoted:
		return text
	case text == "true" || text == "True" || text == "TRUE":
		return true
	case text == "false" || text == "False" || text == "FALSE":
		return false
	case jsonNumber.MatchString(text):
		return json.Number(text)
	default:
		return text
	}
}
