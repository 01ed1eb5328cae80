package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMCPHasThreeStates(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withMCP+open+"logging: {audit: {sampling_rate: 0}}\n")
	operator, anonymous := openMCP(t, g, h.Bearer(mcpToken)), openMCP(t, g)
	h.Equal(t, "session id", regexp.MustCompile(`^[0-9a-f]{32}$`).MatchString(operator.id) && operator.id != anonymous.id, true)
	h.Equal(t, "tools without the token", anonymous.toolCount(), 9)
	h.Equal(t, "tools with it", operator.toolCount(), 15)
	h.Equal(t, "tools of its session without it", operator.with().toolCount(), 9)

	for _, tool := range strings.Fields("reload_config flush_replay_cache approve_card_change reject_card_change register_agent deregister_agent") {
		for _, session := range []mcpSession{anonymous, operator.with()} {
			h.Equal(t, tool, session.try(tool, "{}").Want(t, 200).Text("error", "code"), "-32001")
		}
		awaitOperation(t, g, tool, "block").Want(t, "a2a.block_reason", "auth_required", "a2a.auth.scheme", "none", "a2a.protocol", "management")
	}
	h.Lacks(t, g.Stderr.String(), `"msg":"reloaded"`)
	operator.call("flush_replay_cache", "{}")
	awaitOperation(t, g, "flush_replay_cache", "allow").Want(t, "a2a.auth.subject", "operator", "resource_type", "replay_cache")

	for _, wrong := range [][]string{
		{h.Bearer("wrong")}, {h.Bearer(mcpToken + "x")}, {h.Bearer("")}, {"Authorization:"}, {"Authorization: Basic " + mcpToken},
		{h.Bearer(mcpToken), h.Bearer("wrong")},
	} {
		operator.listener.InitializeMCP(wrong...).Want(t, 401, "auth_invalid")
		g.RecordOf(operator.with(wrong...).send("tools/list", "{}").Want(t, 401)).Want(t, "a2a.block_reason", "auth_invalid")
	}
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), mcpToken)
}

func TestMCPTokenReloadsAndItsPortDoesNot(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, withMCP+open)
	session := openMCP(t, g, h.Bearer(mcpToken))
	reloadWith(t, g, "mcp: {enabled: true, port: "+h.FreePort(t)+", auth: {token: the-token-that-followed}}\n"+open)
	session.send("tools/list", "{}").Want(t, 401)
	session = session.with(h.Bearer("the-token-that-followed"))
	h.Equal(t, "restart_needed", session.call("reload_config", "{}").Text("restart_needed"), `["mcp.port"]`)

	reloadWith(t, g, "agents: [{name: broken}]\n")
	session.wantFailure("reload_config", "{}", "an agent needs a url")
	awaitOperation(t, g, "reload_config", "block").Want(t, "resource_type", "config")

	reloadWith(t, g, "mcp: {enabled: true, port: 0}\n"+open)
	h.Eventually(t, "the token is gone", func() bool { return session.send("ping", "{}").Status == 401 })
	session.with(h.Bearer("")).send("tools/list", "{}").Want(t, 401)
	h.Contains(t, session.with().try("reload_config", "{}").Body, "-32001", "read-only")
}

func TestMCPListenerRefusesOtherSitesAndMethods(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, withMCP+open)
	session := openMCP(t, g, h.Bearer(mcpToken))
	listener := session.listener
	port, onLoopback := strings.CutPrefix(listener.URL, "http://127.0.0.1:")
	h.Equal(t, "on loopback", onLoopback, true)
	for _, header := range []string{
		"Host: rebound.example:" + port, "Host: 127.0.0.1.example", "Host: localhost.example", "Host: 0.0.0.0:" + port,
		"Origin: http://rebound.example:" + port, "Origin: null", "Origin: " + g.URL,
	} {
		g.RecordOf(listener.InitializeMCP(header, h.Bearer(mcpToken)).Want(t, 403, "forbidden")).Want(t, "a2a.protocol", "management")
	}
	listener.InitializeMCP("Origin: "+listener.URL).Want(t, 200)
	for _, forwarded := range []string{"localhost:" + port, "127.0.0.1:1", "localhost", "[::1]:9000"} {
		listener.InitializeMCP("Host: "+forwarded, "Origin: http://"+forwarded).Want(t, 200)
		listener.InitializeMCP("Host: "+forwarded, "Origin: "+listener.URL).Want(t, 403)
	}

	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		resp := listener.Do(method, "/mcp", nil, acceptMCP, "Mcp-Session-Id: "+session.id).Want(t, 405)
		h.Equal(t, "Allow", resp.Header.Get("Allow"), "POST")
	}
	listener.Post("/mcp", h.RPC("tools/list", "{}"), acceptMCP).Want(t, 400, "invalid_request")
	listener.Post("/mcp", "{", acceptMCP).Want(t, 400)
	listener.Post("/mcp", h.RPC("tools/list", "{}"), acceptMCP, "Mcp-Session-Id: "+strings.Repeat("0", 32)).Want(t, 404)
	session.try("evaluate_policy", `{"text":"`+strings.Repeat("x", 256<<10)+`"}`).Want(t, 413, "body_too_large")
	h.Contains(t, listener.Get("/other").Want(t, 404).Body, "no such page")
	h.Equal(t, "the callers' listener", g.InitializeMCP().Header.Get("Mcp-Session-Id"), "")
	h.Equal(t, "exit code", g.Stop(), 0)
}

func TestMCPSessionsAreCapped(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, withMCP+open)
	operator, busy, idle := openMCP(t, g, h.Bearer(mcpToken)), openMCP(t, g), openMCP(t, g)
	for i := range 130 {
		idle.listener.InitializeMCP().Want(t, 200)
		if i == 64 {
			busy.send("ping", "{}").Want(t, 200)
		}
	}
	h.Eventually(t, "the idle session is gone", func() bool { return idle.send("ping", "{}").Status == 404 })
	busy.send("ping", "{}").Want(t, 200)
	operator.send("ping", "{}").Want(t, 200)
}

func TestMCPPortThatIsTakenStopsTheStart(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), strings.TrimPrefix(h.NewAgent(t).URL, "http://127.0.0.1:")
	h.WriteFile(t, dir, "sentinel.yaml", "mcp: {enabled: true, port: "+port+"}\n")
	h.Run(t, dir, "serve", "--port", "0").Want(t, 1, "choose another mcp.port")
}
