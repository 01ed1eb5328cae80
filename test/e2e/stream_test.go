package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

const event = `data: {"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[]}}` + "\n\n"

func streamCall() string { return h.RPC("message/stream", h.Message("hi")) }

func oneEventThenWait(w http.ResponseWriter, r *http.Request) {
	h.Emit(w, event)
	<-r.Context().Done()
}

func TestEventsPassAtOnceOnEveryStreamingOperation(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+"  tasks: {unknown: allow}")
	left := make(chan struct{})
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		oneEventThenWait(w, r)
		left <- struct{}{}
	})
	for _, call := range [][2]string{
		{"", streamCall()},
		{"", h.RPC("SendStreamingMessage", h.Message("hi"))},
		{"", h.RPC("tasks/resubscribe", `{"id":"t"}`)},
		{"", h.RPC("SubscribeToTask", `{"id":"t"}`)},
		{"v1/message:stream", h.Message("hi")},
		{"message:stream", h.Message("hi")},
		{"v1/tasks/t:subscribe", ""},
		{"tasks/t:subscribe", ""},
	} {
		stream := g.OpenStream(echo+call[0], call[1])
		h.Equal(t, "X-Accel-Buffering", stream.Header.Get("X-Accel-Buffering"), "no")
		h.Equal(t, "event", stream.Event().Text("result", "kind"), "message")
		stream.Close()
		<-left // leaving cancels the upstream call
		h.Equal(t, "events", g.RecordOf(stream.Response).Text("stream", "events"), "1")
	}
}

func TestRequestTimeoutSparesStreams(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open, "request_timeout: 1s")
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		for range 10 {
			time.Sleep(500 * time.Millisecond)
			h.Emit(w, event)
		}
	})
	h.Equal(t, "stream", g.OpenStream(echo, streamCall()).Rest(), strings.Repeat(event, 10))

	agent.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	g.RecordOf(g.Post(echo, h.Send("hi")).Want(t, 504, "upstream_timeout")).Want(t, "a2a.status", "allow", "error.type", "upstream_timeout")
}

func TestQuietStreamIsKeptAliveAndThenEnded(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open, "stream_idle_timeout: 6s")
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, event+`data: {"half":`) // a comment must never land inside an event
		<-r.Context().Done()
	})
	stream := g.OpenStream(echo, streamCall())
	stream.Event()
	stream.Line(": keep-alive")
	last := stream.Event()
	h.Equal(t, "reason", last.Text("error", "reason"), "upstream_timeout")
	h.Equal(t, "id", last.Text("id"), "1")
	h.Lacks(t, stream.Rest(), "half")
}

func TestLargeEventsPassWhole(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	large := strings.Replace(event, `"m"`, `"`+strings.Repeat("m", 1<<20)+`"`, 1)
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, "id: 1\n"+large+": note\n\n") })
	h.Equal(t, "unchanged", g.OpenStream(echo, streamCall()).Rest() == "id: 1\n"+large+": note\n\n", true)
}

func TestMaxStreams(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+"  replay: {nonce_policy: require}", "max_streams: 1")
	agent.Handle(oneEventThenWait)
	first, second := g.OpenStream(echo, streamCall()), streamCall()
	h.Equal(t, "Retry-After", g.Post(echo, second).Want(t, 429, "stream_limit_exceeded").Header.Get("Retry-After"), "1")
	first.Close()
	g.RecordOf(first.Response)
	g.OpenStream(echo, second) // the slot is free, and the nonce came back
	agent.WantCalls(t, 2)
}
