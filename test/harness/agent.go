package harness

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// DefaultCard offers JSON-RPC at /rpc/ and REST below /rest, under a host that is not the agent's.
const DefaultCard = `{"name":"mock","description":"A test agent.","version":"1.0.0","protocolVersion":"0.3.0",
"url":"http://agent.invalid/rpc/","preferredTransport":"JSONRPC","capabilities":{"streaming":true},
"additionalInterfaces":[{"url":"http://agent.invalid/rest","transport":"HTTP+JSON"}],
"skills":[{"id":"echo","name":"Echo","description":"Repeats text.","tags":["test"]}]}`

// Call is a request that reached an Agent.
type Call struct {
	Method, URI, Body string
	Header            http.Header
}

// Agent is a scripted agent that remembers its calls.
type Agent struct {
	*httptest.Server

	mu      sync.Mutex
	card    http.HandlerFunc
	handler http.HandlerFunc
	calls   []Call
}

// NewAgent starts an agent with DefaultCard, which answers every call with a message.
func NewAgent(t testing.TB) *Agent {
	agent := NewUnstartedAgent(t)
	agent.Start()
	return agent
}

// NewUnstartedAgent is NewAgent for a test that starts it later, or with TLS.
func NewUnstartedAgent(t testing.TB) *Agent {
	agent := &Agent{}
	agent.SetCard(DefaultCard)
	agent.Handle(Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[]}}`))
	agent.Server = NewUnstartedServer(t, http.HandlerFunc(agent.serve))
	return agent
}

func (a *Agent) serve(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	a.mu.Lock()
	handler := a.card
	if !strings.Contains(r.URL.Path, "/.well-known/") {
		handler, a.calls = a.handler, append(a.calls, Call{r.Method, r.RequestURI, string(body), r.Header})
	}
	a.mu.Unlock()
	handler(w, r)
}

// SetCard changes the card.
func (a *Agent) SetCard(card string) { a.HandleCard(Answer(card)) }

// HandleCard decides the answers below /.well-known/.
func (a *Agent) HandleCard(handler http.HandlerFunc) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.card = handler
}

// Handle decides the answers to calls.
func (a *Agent) Handle(handler http.HandlerFunc) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.handler = handler
}

// Calls lists what has reached the agent, apart from card fetches.
func (a *Agent) Calls() []Call {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls)
}

// LastCall is the newest of Calls.
func (a *Agent) LastCall(t testing.TB) Call {
	t.Helper()
	calls := a.Calls()
	if len(calls) == 0 {
		t.Fatal("no call reached the agent")
	}
	return calls[len(calls)-1]
}

// WantCalls reports another number of calls than n.
func (a *Agent) WantCalls(t testing.TB, n int) {
	t.Helper()
	if calls := a.Calls(); len(calls) != n {
		t.Errorf("%d calls reached the agent, want %d: %.2000s", len(calls), n, fmt.Sprint(calls))
	}
}

// Answer is a handler that sends body as JSON.
func Answer(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, body)
	}
}

// Emit sends raw as part of an event stream, at once.
func Emit(w http.ResponseWriter, raw string) {
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = io.WriteString(w, raw)
	_ = http.NewResponseController(w).Flush()
}

// HoldStream opens an event stream, and keeps it open until the caller leaves.
func HoldStream(w http.ResponseWriter, r *http.Request) {
	Emit(w, ": open\n\n")
	<-r.Context().Done()
}
