// Package e2e tests the built binary, as its users meet it.
package e2e

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

const echo = "/agents/echo/"

// open is the security block of a test that is about something else.
const open = `
security:
  auth: {mode: none}
  rate_limit: {enabled: false}
`

// agentBlock configures one agent named echo, with more keys if given.
func agentBlock(agent *h.Agent, keys ...string) string {
	block := "agents:\n  - name: echo\n    url: " + agent.URL + "\n"
	for _, key := range keys {
		block += "    " + key + "\n"
	}
	return block
}

// withJWT is a security block that trusts issuer. More keys of security may follow it.
func withJWT(issuer *h.Issuer) string {
	return fmt.Sprintf("\nsecurity:\n  auth: {mode: jwt, schemes: [%s]}\n  rate_limit: {enabled: false}\n", issuer.Scheme())
}

// serveEcho starts an agent, and a gateway with config and that agent.
func serveEcho(t *testing.T, config string, agentKeys ...string) (*h.Gateway, *h.Agent) {
	t.Helper()
	agent := h.NewAgent(t)
	return h.Serve(t, agentBlock(agent, agentKeys...)+config), agent
}

// dial opens a connection to g, and sends start.
func dial(t *testing.T, g *h.Gateway, start string) net.Conn {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://"))
	h.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	h.Must(t, conn.SetDeadline(time.Now().Add(h.Timeout)))
	_, err = io.WriteString(conn, start)
	h.Must(t, err)
	return conn
}
