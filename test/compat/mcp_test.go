//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	mcpToken = "the-management-token"
	withMCP  = "mcp: {enabled: true, port: 0, auth: {token: " + mcpToken + "}}\n"
)

func TestMCPToolsAndResources(t *testing.T) {
	t.Parallel()
	listener := h.Serve(t, withMCP).Management()
	headers := listener.OpenMCP(h.Bearer(mcpToken))
	list := func(what string) []any {
		return listOf(listener.Post("/mcp", h.RPC(what+"/list", "{}"), headers...).Want(t, 200).Get("result", what))
	}
	offered := facts{}
	required := map[string][]any{}
	for _, value := range list("tools") {
		tool := h.JSON{Value: value}
		name := tool.Text("name")
		offered.add("tool", name)
		offered.addSchema("tool "+name+" input", tool.Get("inputSchema"))
		offered.addSchema("tool "+name+" output", tool.Get("outputSchema"))
		required[name] = listOf(tool.Get("inputSchema", "required"))
		properties, _ := tool.Get("inputSchema", "properties").(map[string]any)
		for key := range properties {
			if !slices.Contains(required[name], any(key)) {
				offered.add("tool", name, "input."+key, "is optional")
			}
		}
	}
	for _, resource := range list("resources") {
		offered.add("resource", h.JSON{Value: resource}.Text("uri"))
	}
	released := offered.hold(t, "mcp.txt")
	for name, keys := range required {
		for _, key := range keys {
			if input := strings.Join([]string{"tool", name, "input." + key.(string)}, " "); slices.Contains(released, "tool "+name) && !slices.Contains(released, input) {
				t.Errorf("%s is new and required", input)
			}
		}
	}
}
