package yamldoc

import (
	"regexp"
	"strconv"
	"strings"
)

var plainScalar = regexp.MustCompile(`^-?[A-Za-z0-9_./]([A-Za-z0-9_./@ -]*[A-Za-z0-9_./@-])?$`)

// YAML writes a mapping out again: its own values alone, whatever else shared their lines.
func (n *Node) YAML() string {
	var out strings.Builder
	n.writeBlock(&out, "")
	return out.String()
}

func (n *Node) writeBlock(out *strings.Builder, indent string) {
	for _, entry := range n.entries {
		out.WriteString(indent + entry.Key.inline() + ":")
		if entry.Value.Kind() == Map && len(entry.Value.entries) > 0 {
			out.WriteString("\n")
			entry.Value.writeBlock(out, indent+"  ")
		} else {
			out.WriteString(" " + entry.Value.inline() + "\n")
		}
	}
}

func (n *Node) inline() string {
	var parts []string
	switch n.Kind() {
	case Null:
		return "null"
	case List:
		for _, item := range n.items {
			parts = append(parts, item.inline())
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case Map:
		for _, entry := range n.entries {
			parts = append(parts, entry.Key.inline()+": "+entry.Value.inline())
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	if n.quoted || strings.HasPrefix(n.text, "...") || !plainScalar.MatchString(n.text) {
		return strconv.Quote(n.text)
	}
	return n.text
}
