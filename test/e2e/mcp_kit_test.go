package e2e

import (
	"fmt"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	mcpToken  = "the-management-token"
	withMCP   = "mcp: {enabled: true, port: 0, auth: {token: " + mcpToken + "}}\n"
	acceptMCP = h.AcceptMCP
)

// managementOf is g, with requests going to its management listener.
func managementOf(g *h.Gateway) *h.Gateway { return g.Management() }

// mcpSession speaks MCP by hand, so that a test sees statuses and chooses each header.
type mcpSession struct {
	t        *testing.T
	listener *h.Gateway
	id       string
	headers  []string
}

func openMCP(t *testing.T, g *h.Gateway, headers ...string) mcpSession {
	t.Helper()
	listener := managementOf(g)
	return mcpSession{t, listener, listener.InitializeMCP(headers...).Want(t, 200).Header.Get("Mcp-Session-Id"), headers}
}

// with is the same session under other headers.
func (s mcpSession) with(headers ...string) mcpSession {
	s.headers = headers
	return s
}

func (s mcpSession) send(method, params string) *h.Response {
	return s.listener.Post("/mcp", h.RPC(method, params), append([]string{acceptMCP, "Mcp-Session-Id: " + s.id}, s.headers...)...)
}

func (s mcpSession) try(tool, arguments string) *h.Response {
	return s.send("tools/call", fmt.Sprintf(`{"name":%q,"arguments":%s}`, tool, arguments))
}

// call returns the structured result of a tool that succeeds.
func (s mcpSession) call(tool, arguments string) h.JSON {
	s.t.Helper()
	resp := s.try(tool, arguments).Want(s.t, 200)
	if resp.Get("result", "structuredContent") == nil {
		s.t.Fatalf("%s %s: %s", tool, arguments, resp.Body)
	}
	return h.JSON{Value: resp.Get("result", "structuredContent")}
}

func (s mcpSession) wantFailure(tool, arguments, text string) {
	s.t.Helper()
	resp := s.try(tool, arguments).Want(s.t, 200)
	h.Equal(s.t, tool+" failed", resp.Text("result", "isError"), "true")
	h.Contains(s.t, resp.Text("result", "content", 0, "text"), text)
}

func (s mcpSession) read(uri string) h.JSON {
	s.t.Helper()
	return h.ParseJSON(s.send("resources/read", fmt.Sprintf(`{"uri":%q}`, uri)).Want(s.t, 200).Text("result", "contents", 0, "text"))
}

func (s mcpSession) toolCount() int {
	tools, _ := s.send("tools/list", "{}").Want(s.t, 200).Get("result", "tools").([]any)
	return len(tools)
}

// awaitOperation waits for the record of an operator's change, with the status allow or block.
func awaitOperation(t *testing.T, g *h.Gateway, operation, status string) (found h.Record) {
	t.Helper()
	h.Eventually(t, operation+" is recorded", func() bool {
		for _, record := range h.ParseRecords(g.Stdout.String()) {
			if record.Attribute("a2a.operation") == operation && record.Attribute("a2a.status") == status {
				found = record
			}
		}
		return found.Value != nil
	})
	return found
}
