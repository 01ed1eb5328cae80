package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func pourEvents(w http.ResponseWriter, _ *http.Request) {
	h.Emit(w, "")
	repeatUntilCut(w, strings.Replace(event, `"m"`, `"`+strings.Repeat("m", 64<<10)+`"`, 1), 0)
}

func cutOff(w http.ResponseWriter, raw string, reset bool) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	_, _ = io.WriteString(conn, raw)
	if reset {
		_ = conn.(*net.TCPConn).SetLinger(0)
	}
	_ = conn.Close()
}

func TestFaultyAgentsEndWithARecordAndLeakNothing(t *testing.T) {
	t.Parallel()
	r := newFaultRig(t)
	const hasty, unary, stream = "/agents/hasty/", "message/send", "message/stream"
	for _, fault := range []struct {
		name, path, method string
		status             int
		reason             string
		handler            http.HandlerFunc
	}{
		{"hangs", hasty, unary, 504, "upstream_timeout", hang},
		{"hangs before its stream", hasty, stream, 504, "upstream_timeout", hang},
		{"hangs in its stream", hasty, stream, 200, "upstream_timeout", oneEventThenWait},
		{"trickles its answer", hasty, unary, 504, "upstream_timeout", func(w http.ResponseWriter, _ *http.Request) {
			repeatUntilCut(w, " ", 100*time.Millisecond)
		}},
		{"trickles an endless event", hasty, stream, 200, "upstream_timeout", func(w http.ResponseWriter, _ *http.Request) {
			h.Emit(w, "")
			repeatUntilCut(w, "data: more\n", 100*time.Millisecond)
		}},
		{"pours out an endless event", echo, stream, 200, "upstream_error", func(w http.ResponseWriter, _ *http.Request) {
			h.Emit(w, "data: ")
			repeatUntilCut(w, strings.Repeat("x", 1<<20), 0)
		}},
		{"resets at once", echo, unary, 502, "upstream_error", func(w http.ResponseWriter, _ *http.Request) { cutOff(w, "", true) }},
		{"resets in its stream", echo, stream, 200, "upstream_error", func(w http.ResponseWriter, _ *http.Request) {
			h.Emit(w, event+`data: {"garbage":`)
			cutOff(w, "", true)
		}},
		{"breaks its answer off", echo, unary, 502, "upstream_error", func(w http.ResponseWriter, _ *http.Request) {
			cutOff(w, "HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n{}", false)
		}},
		{"speaks no HTTP", echo, stream, 502, "upstream_error", func(w http.ResponseWriter, _ *http.Request) {
			cutOff(w, "\x00\xffgarbage\r\n\r\n", false)
		}},
		{"answers no JSON", echo, unary, 502, "upstream_error", h.Answer("\x00\xffgarbage")},
		{"streams broken JSON", echo, stream, 200, "upstream_error", func(w http.ResponseWriter, req *http.Request) {
			h.Emit(w, event+"data: {garbage\n\n")
			hang(w, req)
		}},
	} {
		t.Log("the agent", fault.name)
		r.faulty.Handle(fault.handler)
		answers := make([]*h.Response, repeats)
		var callers sync.WaitGroup
		for i := range answers {
			callers.Go(func() { answers[i] = r.Post(fault.path, h.RPC(fault.method, h.Message("hi"))) })
		}
		r.wantSoundAgentServed()
		callers.Wait()
		if t.Failed() {
			return
		}
		for _, answer := range answers {
			h.Contains(t, answer.Want(t, fault.status).Body, `"reason":"`+fault.reason+`"`)
			h.Lacks(t, answer.Body, "garbage")
			r.RecordOf(answer).Want(t, "a2a.status", "allow", "error.type", fault.reason)
		}
	}
	r.wantNoLeak()
}

func TestAFaultOnAReusedConnectionReachesNoOtherCall(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	message := func(id string) string {
		return result(`{"kind":"message","messageId":"` + id + `","role":"agent","parts":[]}`)
	}
	raw := func(id string) string {
		return fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(message(id)), message(id))
	}
	var peers sync.Map
	var reused atomic.Bool
	wantOwnAnswer := func() {
		agent.Handle(func(w http.ResponseWriter, r *http.Request) {
			peers.Store(r.RemoteAddr, true)
			h.Answer(message("own"))(w, r)
		})
		h.Equal(t, "the answer", g.Post(echo, h.Send("hi")).Want(t, 200).Text("result", "messageId"), "own")
	}
	faults := []struct {
		status  int
		handler http.HandlerFunc
	}{
		{502, func(w http.ResponseWriter, _ *http.Request) { cutOff(w, "", true) }},
		{502, func(w http.ResponseWriter, _ *http.Request) { cutOff(w, strings.TrimSuffix(raw("cut"), "}"), false) }},
		{200, func(w http.ResponseWriter, _ *http.Request) { // answers twice, and keeps the connection
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				defer conn.Close()
				_, _ = io.WriteString(conn, raw("first")+raw("stray"))
				_, _ = io.Copy(io.Discard, conn)
			}
		}},
	}
	for _, fault := range faults {
		wantOwnAnswer() // which leaves the connection that the fault then strikes
		agent.Handle(func(w http.ResponseWriter, r *http.Request) {
			if _, known := peers.Load(r.RemoteAddr); known {
				reused.Store(true)
			}
			fault.handler(w, r)
		})
		g.RecordOf(g.Post(echo, h.Send("hi")).Want(t, fault.status))
	}
	wantOwnAnswer()
	h.Equal(t, "a connection was reused", reused.Load(), true)
	agent.WantCalls(t, 2*len(faults)+1) // no send was repeated
}

// The faults run together, because each takes the gateway's whole timeout.
func TestSlowClientsAreCutOffWithARecordAndLeakNothing(t *testing.T) {
	t.Parallel()
	r := newFaultRig(t)
	r.faulty.Handle(pourEvents)
	const page = "GET /docs/errors/forbidden HTTP/1.1\r\nHost: localhost\r\n\r\n"
	var clients sync.WaitGroup
	wantCut := func(what string, conn net.Conn, text string, pause time.Duration) {
		clients.Go(func() { h.Equal(t, "cut off: "+what, repeatUntilCut(conn, text, pause), true) })
	}
	for range repeats {
		dial(t, r.Gateway, "")
		h.Must(t, dial(t, r.Gateway, "").Close()) // a health check, which is worth no record
		dial(t, r.Gateway, "garbage\r\n\r\n")
		wantCut("headers", dial(t, r.Gateway, "POST / HTTP/1.1\r\n"), "X-More: 1\r\n", 200*time.Millisecond)
		wantCut("a body", dial(t, r.Gateway, rawPost(echo, 1<<20, "{")), " ", 200*time.Millisecond)

		reused := dial(t, r.Gateway, page)
		_, err := http.ReadResponse(bufio.NewReader(reused), nil)
		h.Must(t, err)
		wantCut("a second request's headers", reused, "GET", 200*time.Millisecond)

		call := streamCall()
		dial(t, r.Gateway, rawPost(echo, len(call), call)) // and never reads
	}
	wantCut("pages that are never read", dial(t, r.Gateway, ""), strings.Repeat(page, 100), 0)

	r.faulty.AwaitCalls(t, repeats)
	r.Post(echo, streamCall()).Want(t, 429)
	r.wantSoundAgentServed()
	clients.Wait()
	r.awaitRecords(repeats, "a2a.operation", "connection", "a2a.block_reason", "invalid_request")
	r.awaitRecords(3*repeats, "a2a.operation", "connection", "a2a.block_reason", "request_timeout", "client.address", "127.0.0.1")
	r.awaitRecords(repeats, "a2a.target_agent", "echo", "a2a.block_reason", "request_timeout")
	r.awaitRecords(repeats, "a2a.target_agent", "echo", "error.type", "caller_left")
	r.wantNoLeak()
}

func TestSlowHTTP2ClientsAreCutOffWithARecord(t *testing.T) {
	t.Parallel()
	g, agent := serveHTTP2(t, "max_streams: 1")
	g.Client.Timeout = 0 // only the gateway may end these calls
	agent.Handle(pourEvents)
	unread := g.OpenStream(echo, streamCall())
	g.Post(echo, streamCall()).Want(t, 429) // over the same connection

	body, trickle := io.Pipe()
	go func() {
		defer trickle.Close()
		repeatUntilCut(trickle, " ", 200*time.Millisecond)
	}()
	g.RecordOf(g.Do(http.MethodPost, echo, body).Want(t, 408)).Want(t, "a2a.block_reason", "request_timeout")

	g.RecordOf(unread.Response).Want(t, "error.type", "caller_left")
	agent.Handle(oneEventThenWait)
	g.OpenStream(echo, streamCall()).Event() // the slot is free
}

func TestConnectionsBeyondTheCapHarmNobodyAndLeakNothing(t *testing.T) {
	t.Parallel()
	r := newFaultRig(t, "max_connections: 4", "trusted_proxies: [127.0.0.1]")
	r.Client.Transport = &http.Transport{DisableKeepAlives: true} // an idle connection would make room
	r.faulty.Handle(hang)
	var holders []net.Conn
	for range repeats {
		call := h.Send("hi")
		holders = append(holders, dial(t, r.Gateway, rawPost(echo, len(call), call)))
	}
	r.faulty.AwaitCalls(t, repeats)

	const beyond = 20
	for range beyond {
		answer, err := io.ReadAll(dial(t, r.Gateway, rawPost(echo, 2, "{}"))) // to its end: the gateway hangs up
		h.Must(t, err)
		h.Contains(t, string(answer), "503", "global_limit_reached")
		r.Post("/agents/sound/", h.Send("hi"), from("203.0.113.1")).Want(t, 200)
	}
	r.awaitRecords(beyond, "a2a.block_reason", "global_limit_reached")

	for _, holder := range holders {
		h.Must(t, holder.Close())
	}
	r.awaitRecords(repeats, "error.type", "caller_left")
	r.wantNoLeak()
}
