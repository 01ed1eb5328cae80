package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

const probe = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"

// dialFrom is dial from 127.0.0.host, all of which Linux has on loopback.
func dialFrom(t *testing.T, g *h.Gateway, host byte, start string) net.Conn {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}
	conn, err := dialer.DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://"))
	h.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	h.Must(t, conn.SetDeadline(time.Now().Add(h.Timeout)))
	_, _ = io.WriteString(conn, start) // the gateway may have closed it already
	return conn
}

func statusOn(t *testing.T, conn net.Conn) int {
	t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	h.Must(t, err)
	defer resp.Body.Close()
	return resp.StatusCode
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection is still open")
	}
}

func TestIdleConnectionsMakeRoomTheGreediestAddressFirst(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "listen: {max_connections: 20}")
	agent.Handle(oneEventThenWait)
	stream := g.OpenStream(echo, streamCall(), h.Bearer("ann"))
	modest := dialFrom(t, g, 3, probe) // idle for longer than any of the greedy ones
	statusOn(t, modest)
	var greedy []net.Conn
	for range 40 {
		greedy = append(greedy, dialFrom(t, g, 2, probe))
		h.Equal(t, "a probe", statusOn(t, greedy[len(greedy)-1]), 200)
	}

	g.OpenStream(echo, streamCall(), h.Bearer("bob")).Event()
	wantClosed(t, greedy[0])
	g.Await(`"msg":"idle_connections_closed","limit":"listen.max_connections".*"address":"127.0.0.2"`)
	_, err := io.WriteString(modest, probe)
	h.Must(t, err)
	h.Equal(t, "the modest address", statusOn(t, modest), 200)
	stream.Event()
	h.Lacks(t, g.Stdout.String(), stream.TraceID) // it has not ended
}

func TestProbesAnswerThroughSilentConnections(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, "listen: {max_connections: 4}")
	for i := range 400 {
		dialFrom(t, g, 2, []string{"", "GET / HTTP/1.1\r\nX-Slow: "}[i%2])
	}
	h.Equal(t, "a probe", statusOn(t, dialFrom(t, g, 2, probe)), 200)
	g.RecordOf(g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 200))
	h.Lacks(t, g.Stdout.String(), "request_timeout") // neither had to wait until the silent ones ran out of time
	g.Await("idle_connections_closed")
}

func TestUnfinishedHeadersMakeRoomForALargeToken(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, "")
	unfinished := "GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Large: "
	modest := dialFrom(t, g, 4, unfinished+letters(8<<10)) // older than any of the greedy ones
	var greedy []net.Conn
	for n := range 60 {
		greedy = append(greedy, dialFrom(t, g, byte(2+n%2), unfinished+letters(60<<10)))
	}
	g.Await(`"msg":"unfinished_requests_closed".*"address":"127.0.0.[23]"`)
	wantClosed(t, greedy[0])
	g.Records(1)[0].Want(t, "a2a.operation", "connection", "a2a.block_reason", "global_limit_reached")

	g.Post(echo, h.Send("hi"), h.Bearer(letters(30<<10))).Want(t, 200)
	_, err := io.WriteString(modest, "\r\n\r\n")
	h.Must(t, err)
	h.Equal(t, "the modest address", statusOn(t, modest), 200)
}

// holdCalls sends tasks/get for each of credentials, and returns how many the hung agent holds. The others must be refused.
func holdCalls(t *testing.T, g *h.Gateway, hung *h.Agent, credentials []string) (held int, lastRefusal string) {
	t.Helper()
	arrived := make(chan string, len(credentials))
	hung.Handle(func(_ http.ResponseWriter, r *http.Request) {
		arrived <- ""
		<-r.Context().Done()
	})
	for _, credential := range credentials {
		call := h.RPC("tasks/get", `{"id":"t"}`)
		conn := dial(t, g, strings.Replace(rawPost(echo, len(call), call), "\r\n", "\r\n"+credential+"\r\n", 1))
		go func() {
			if answer, _ := io.ReadAll(conn); len(answer) > 0 {
				arrived <- string(answer)
			}
		}()
		select {
		case refusal := <-arrived:
			if refusal == "" {
				held++
			} else {
				lastRefusal = refusal
			}
		case <-time.After(h.Timeout):
			t.Fatal("a call was neither forwarded nor refused")
		}
	}
	return held, lastRefusal
}

func TestAnOnlyAgentLeavesPlacesForWhatTheGatewayAnswersItself(t *testing.T) {
	t.Parallel()
	issuer, hung := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(hung)+"listen: {max_connections: 16}\n"+jwtMode(issuer, "")+"  tasks: {unknown: allow}")
	var credentials []string
	for n := range 17 {
		credentials = append(credentials, issuer.As(fmt.Sprint("user", n)))
	}
	held, refusal := holdCalls(t, g, hung, credentials)
	h.Equal(t, "held", held, 15)
	h.Contains(t, refusal, "503", "calls to agents", "listen.max_connections")
	g.Get("/a2a", issuer.As("bob")).Want(t, 200)
	g.Get(echo+".well-known/agent-card.json", issuer.As("bob")).Want(t, 200)
}

func TestNoAgentCallerOrStrangerHoldsAllConnections(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	for name, c := range map[string]struct {
		credential  func(n int) string
		moreAgents  bool
		other, hint string
	}{
		"a hung agent": {func(n int) string { return issuer.As(fmt.Sprint("user", n)) }, true, "/agents/sound/", "calls to this agent"},
		"a caller":     {func(int) string { return issuer.As("ann") }, false, echo, "your share"},
		"strangers":    {func(n int) string { return from(fmt.Sprint("203.0.113.", n)) }, false, echo, "Send a credential"},
	} {
		t.Run(name, func(t *testing.T) {
			hung := h.NewAgent(t)
			config := agentBlock(hung)
			if c.moreAgents {
				config += "  - {name: sound, url: '" + h.NewAgent(t).URL + "'}\n"
			}
			g := h.Serve(t, config+"listen: {max_connections: 12, trusted_proxies: [127.0.0.1]}\n"+
				"security: {tasks: {unknown: allow}, auth: {mode: jwt, allow_unauthenticated: true, schemes: ["+issuer.Scheme()+"]}}")
			var credentials []string
			for n := range 14 {
				credentials = append(credentials, c.credential(n))
			}
			g.Client.CloseIdleConnections() // Bob must find a place, and not have one already
			held, refusal := holdCalls(t, g, hung, credentials)
			h.Equal(t, "held", held, 9)
			h.Contains(t, refusal, "503", "global_limit_reached", c.hint, "listen.max_connections")
			g.Get(echo+".well-known/agent-card.json", issuer.As("bob")).Want(t, 200)
			hung.Handle(h.Answer(result(`{"kind":"message"}`)))
			g.Post(c.other, h.Send("hi"), issuer.As("bob")).Want(t, 200)
		})
	}
}
