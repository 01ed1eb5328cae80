package harness

// AcceptMCP is the header line that an MCP server asks of every request.
const AcceptMCP = "Accept: application/json, text/event-stream"

// Management is the gateway, with requests going to its management listener.
func (g *Gateway) Management() *Gateway {
	g.t.Helper()
	management := *g
	management.URL = g.ManagementURL()
	return &management
}

// InitializeMCP asks a management listener for a session.
func (g *Gateway) InitializeMCP(headers ...string) *Response {
	g.t.Helper()
	return g.Post("/mcp", RPC("initialize",
		`{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"test","version":"1"}}`), append(headers, AcceptMCP)...)
}

// OpenMCP starts a session at a management listener, and returns the header lines of each request in it.
func (g *Gateway) OpenMCP(headers ...string) []string {
	g.t.Helper()
	session := g.InitializeMCP(headers...).Want(g.t, 200).Header.Get("Mcp-Session-Id")
	return append(headers, AcceptMCP, "Mcp-Session-Id: "+session)
}
