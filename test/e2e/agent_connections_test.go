package e2e

import (
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

const plainAnswer = `{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[]}}`

// authorityOf writes the certificate of a server with TLS to a file.
func authorityOf(t *testing.T, server *httptest.Server) string {
	return h.WriteFile(t, t.TempDir(), "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
}

// wayToAgent is one of the gateway's ways of making a request.
type wayToAgent struct {
	name, text string
	tls        bool
}

func waysToAgents() []wayToAgent {
	return []wayToAgent{{"small", "hi", false}, {"large", strings.Repeat("x", 20<<10), false}, {"tls", "hi", true}}
}

// start starts server, and returns its item of the agents list.
func (w wayToAgent) start(t *testing.T, server *httptest.Server, name string) string {
	if !w.tls {
		server.Start()
		return fmt.Sprintf("  - {name: %s, url: '%s'}\n", name, server.URL)
	}
	server.StartTLS()
	return fmt.Sprintf("  - {name: %s, url: '%s', ca_file: '%s'}\n", name, server.URL, authorityOf(t, server))
}

func TestNoCallMeetsAnAgentsIdleClose(t *testing.T) {
	t.Parallel()
	config := "agents:\n"
	var checks []func(*h.Gateway)
	for kind, c := range map[string]struct {
		keepAlive string
		pause     time.Duration // which is when the agent closes, as the second call arrives
	}{"announced": {"max=100, Timeout=1", 550 * time.Millisecond}, "never": {"timeout=0", 0}, "unannounced": {"", 950 * time.Millisecond}} {
		for _, way := range waysToAgents() {
			agent, name := h.NewUnstartedAgent(t), kind+"-"+way.name
			var used sync.Map
			agent.Handle(func(w http.ResponseWriter, r *http.Request) {
				if _, again := used.LoadOrStore(r.RemoteAddr, true); again {
					panic(http.ErrAbortHandler)
				}
				if c.keepAlive != "" {
					w.Header().Set("Keep-Alive", c.keepAlive)
				}
				h.Answer(plainAnswer)(w, r)
			})
			config += way.start(t, agent.Server, name)
			checks = append(checks, func(g *h.Gateway) {
				h.Equal(t, name+", first", g.Post("/agents/"+name+"/", h.Send(way.text)).Status, 200)
				time.Sleep(c.pause)
				h.Equal(t, name+", second", g.Post("/agents/"+name+"/", h.Send(way.text)).Status, 200)
				agent.WantCalls(t, 2)
			})
		}
	}
	g := h.Serve(t, config+open)
	var running sync.WaitGroup
	for _, check := range checks {
		running.Go(func() { check(g) })
	}
	running.Wait()
}

func TestACallThatAnAgentHasReadIsNotSentAgain(t *testing.T) {
	t.Parallel()
	config, agents := "agents:\n", map[string]*h.Agent{}
	for _, way := range waysToAgents() {
		agent := h.NewUnstartedAgent(t)
		agent.Handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Idempotency-Key")+r.Header.Get("X-Idempotency-Key") != "" {
				panic(http.ErrAbortHandler)
			}
			w.Header().Set("Keep-Alive", "timeout=60")
			h.Answer(plainAnswer)(w, r)
		})
		agents[way.name], config = agent, config+way.start(t, agent.Server, way.name)
	}
	g := h.Serve(t, config+open)
	for _, way := range waysToAgents() {
		for _, key := range []string{"Idempotency-Key: 1", "X-Idempotency-Key: 1"} {
			g.Post("/agents/"+way.name+"/", h.Send(way.text)).Want(t, 200)
			g.Post("/agents/"+way.name+"/", h.Send(way.text), key).Want(t, 502, "upstream_error")
		}
		agents[way.name].WantCalls(t, 4)
	}
}

// refuseUnread answers 413 and hangs up, with the body unread.
func refuseUnread(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodGet {
		h.Answer(h.DefaultCard)(w, r)
		return
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(err)
	}
	_, _ = io.WriteString(conn, "HTTP/1.1 413 Content Too Large\r\nContent-Type: text/html\r\nContent-Length: 9\r\n\r\ntoo large")
	_ = conn.Close()
}

func TestAnAnswerThatComesBeforeTheBodyIsRead(t *testing.T) {
	t.Parallel()
	config, ways := "agents:\n", waysToAgents()[1:]
	for _, way := range ways {
		config += way.start(t, h.NewUnstartedServer(t, http.HandlerFunc(refuseUnread)), way.name)
	}
	proxy := h.NewUnstartedServer(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusRequestEntityTooLarge) }))
	proxy.Config.Protocols = new(http.Protocols)
	proxy.Config.Protocols.SetUnencryptedHTTP2(true)
	proxy.Start()
	card := h.NewAgent(t)
	card.SetCard(grpcCard("1", ""))
	g := h.Serve(t, config+fmt.Sprintf("  - {name: grpc, url: '%s', grpc_url: '%s', translate: true}\n", card.URL, proxy.URL)+open)

	call := h.Send(strings.Repeat("x", 5<<20))
	for _, way := range ways {
		for range 5 {
			h.Equal(t, "the answer", g.Post("/agents/"+way.name+"/", call).Want(t, 413).Body, "too large")
		}
	}
	g.Post("/agents/grpc/", h.Send("hi")).Want(t, 413, "body_too_large")
}

func TestANewConnectionToAnAgentResumesItsTLSSession(t *testing.T) {
	t.Parallel()
	server := h.NewUnstartedServer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Connection", "close")
		w.Header().Set("X-Resumed", fmt.Sprint(r.TLS.DidResume))
		h.Answer(`{"name":"secure","jsonrpc":"2.0","id":1,"result":{}}`)(w, r)
	}))
	server.StartTLS()
	g := h.Serve(t, fmt.Sprintf("agents: [{name: secure, url: '%s', ca_file: '%s'}]\n", server.URL, authorityOf(t, server))+open)
	g.Post("/agents/secure/", h.Send("first")).Want(t, 200)
	h.Equal(t, "resumed", g.Post("/agents/secure/", h.Send("second")).Want(t, 200).Header.Get("X-Resumed"), "true")
}
