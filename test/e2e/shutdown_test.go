package e2e

import (
	"bufio"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestShutdownDelayFailsReadinessAndServesOn(t *testing.T) {
	t.Parallel()
	port, agent := h.FreePort(t), newGRPCAgent(t, "")
	config := agentBlock(agent.card, "translate: true") + open + "mcp: {enabled: true, port: " + h.FreePort(t) + "}\n" +
		"listen: {host: localhost, port: " + port + ", allowed_hosts: [127.0.0.1, gateway.example.com], grpc: true, shutdown_delay: 1h}\n"
	g := h.ServeIn(t, configuredDir(t, config), nil)
	h.Run(t, g.Dir, "healthcheck").Want(t, 0, "ready")
	client := grpcClient(t, g)
	sendGRPC := func(id string) { h.Must(t, errorOf(client.SendMessage(withMetadata(t), grpcSend("", id, "hi")))) }
	sendGRPC("before")
	idle := dial(t, g, "")
	reader := bufio.NewReader(idle)
	askIdle := func() (closes bool) {
		_, err := io.WriteString(idle, "GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
		h.Must(t, err)
		resp, err := http.ReadResponse(reader, nil)
		h.Must(t, err)
		h.Must(t, errorOf(io.ReadAll(resp.Body)))
		return resp.Close
	}
	h.Equal(t, "told to close before the signal", askIdle(), false)

	g.Signal(syscall.SIGTERM)
	g.Await("shutdown_delayed")
	h.Run(t, g.Dir, "healthcheck").Want(t, 1, "503", "shutting down")
	h.Run(t, g.Dir, "healthcheck", "--live").Want(t, 0, "ok")
	h.Contains(t, h.Run(t, g.Dir, "status", "--json").Stdout, "not_ready")
	h.Equal(t, "told to close after the signal", askIdle(), true)
	g.Post(echo, h.Send("hi")).Want(t, 200)
	sendGRPC("on the old connection")
	sendGRPC("on a new one")

	g.Signal(syscall.SIGTERM)
	h.Equal(t, "exit code after a second signal", g.Wait(), -1)
	h.Run(t, g.Dir, "healthcheck", "--live").Want(t, 1, "no response")
}

func TestShutdownDelayEndsHTTP2ConnectionsAndThenTheGateway(t *testing.T) {
	t.Parallel()
	listen := "listen: {port: " + h.FreePort(t) + ", tls: {cert_file: cert.pem, key_file: key.pem}, shutdown_delay: 1h}\n"
	dir := configuredDir(t, agentBlock(h.NewAgent(t))+open+listen)
	transport := &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: h.WriteCertificate(t, dir)}}
	g := h.ServeIn(t, dir, nil)
	reuses := func() (reused bool) {
		trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { reused = info.Reused }}
		req, err := http.NewRequestWithContext(httptrace.WithClientTrace(t.Context(), trace), http.MethodGet, g.URL+echo+cardPath, nil)
		h.Must(t, err)
		resp, err := transport.RoundTrip(req)
		h.Must(t, err)
		defer resp.Body.Close()
		h.Equal(t, "response", resp.Proto+" "+resp.Status, "HTTP/2.0 200 OK")
		return reused
	}
	reuses()
	h.Equal(t, "reused before the signal", reuses(), true)

	// A mistake elsewhere in the file leaves the gateway healthy.
	h.Contains(t, reloadWith(t, g, "agents: [{colour: ${UNSET}}]\n"+listen), "reload_failed")
	h.Run(t, dir, "healthcheck").Want(t, 0, "ready")
	h.Run(t, t.TempDir(), "healthcheck", "--url", g.URL).Want(t, 0, "ready")
	h.Run(t, t.TempDir(), "healthcheck").Want(t, 1, "does not exist", "--url")
	h.Run(t, dir, "healthcheck", "--url", h.NewAgent(t).URL).Want(t, 1, "not a gateway")
	h.Run(t, dir, "healthcheck", "--url", "8080").Want(t, 2, "expected a URL")

	g.Signal(syscall.SIGTERM)
	g.Await("shutdown_delayed")
	h.Eventually(t, "the client needs a new connection", func() bool { return !reuses() })
	g.Kill()

	h.WriteFile(t, dir, "sentinel.yaml", open+strings.Replace(listen, "1h", "10ms", 1))
	g = h.ServeIn(t, dir, nil)
	h.Equal(t, "exit code", g.Stop(), 0)
	g.Await(`shutdown_delayed(?s:.*)draining`)
}
