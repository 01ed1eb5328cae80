package demo

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
)

const echoCard = `{
  "name": "echo", "description": "Repeats what it is told.", "version": "1.0.0",
  "protocolVersion": "0.3.0", "url": "/", "preferredTransport": "JSONRPC",
  "supportedInterfaces": [{"url": "/", "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}],
  "capabilities": {"streaming": true}, "defaultInputModes": ["text/plain"], "defaultOutputModes": ["text/plain"],
  "skills": [{"id": "echo", "name": "Echo", "description": "Repeats text.", "tags": ["demo"]}]
}`

type object = map[string]any

// serveEcho is an agent that answers a send or a stream with a message, and so keeps no tasks.
func serveEcho(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	if r.URL.Path == a2a.CardPath {
		_, _ = io.WriteString(w, echoCard)
		return
	}
	body, _ := io.ReadAll(r.Body) // a body that broke off does not parse
	call, err := a2a.Parse(a2a.Request{Method: r.Method, Path: r.URL.EscapedPath(), Header: r.Header, Body: body})
	answer := object{"jsonrpc": "2.0", "id": json.RawMessage(call.ID)}
	switch {
	case err != nil:
		answer["error"] = object{"code": -32600, "message": "Invalid request"}
	case !call.Operation.SendsMessage():
		answer["error"] = object{"code": -32004, "message": "The echo agent only takes messages"}
	case call.Version == a2a.V03:
		answer["result"] = object{"kind": "message", "messageId": rand.Text(), "role": "agent", "parts": []object{{"kind": "text", "text": call.Text}}}
	default:
		answer["result"] = object{"message": object{"messageId": rand.Text(), "role": "ROLE_AGENT", "parts": []object{{"text": call.Text}}}}
	}
	encoded, _ := json.Marshal(answer) // plain values and a checked id cannot fail
	format := "%s\n"
	if call.Operation == a2a.Stream {
		w.Header().Set("Content-Type", "text/event-stream")
		format = "data: %s\n\n"
	}
	_, _ = fmt.Fprintf(w, format, encoded)
}
