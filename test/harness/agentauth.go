package harness

import (
	"encoding/json"
	"net/http"
	"testing"
)

// Host is an Agent Auth client that departs from the protocol as the official one does.
type Host struct {
	Key
	Gateway *Gateway
	// Claims are in each of its JWTs.
	Claims Claims
}

// NewHost returns a client with a new key.
func (g *Gateway) NewHost() *Host {
	key := NewKey()
	return &Host{key, g, Claims{"host_public_key": key.JWK(), "host_name": "Test host"}}
}

// JWT is a new host JWT.
func (h *Host) JWT(more ...Claims) string {
	own := Claims{"iss": h.Thumbprint(), "sub": h.Thumbprint(), "aud": h.Gateway.URL}
	return h.Sign(Claims{"typ": "host+jwt", "kid": h.Thumbprint()}, append([]Claims{own, h.Claims}, more...)...)
}

// Post sends body under a new host JWT.
func (h *Host) Post(path string, body Claims, more ...Claims) *Response {
	h.Gateway.t.Helper()
	return h.Gateway.Post(path, ToJSON(body), Bearer(h.JWT(more...)))
}

// CallingAgent is an agent of a Host.
type CallingAgent struct {
	Key
	Host *Host
	ID   string
	// Registration is the answer to it, and Code the user code in that.
	Registration *Response
	Code         string
}

// Register registers a new agent that asks for capabilities.
func (h *Host) Register(capabilities ...any) *CallingAgent {
	h.Gateway.t.Helper()
	agent := h.RegisterWith(Claims{"name": "Helper", "capabilities": capabilities})
	agent.Registration.Want(h.Gateway.t, http.StatusOK)
	return agent
}

// RegisterWith sends any body, and more claims, for a new agent key.
func (h *Host) RegisterWith(body Claims, more ...Claims) *CallingAgent {
	h.Gateway.t.Helper()
	a := &CallingAgent{Key: NewKey(), Host: h}
	a.Registration = h.Post("/agent/register", body, append([]Claims{{"agent_public_key": a.JWK()}}, more...)...)
	a.ID, a.Code = a.Registration.Text("agent_id"), a.Registration.Text("approval", "user_code")
	return a
}

// JWT is a new agent JWT for the issuer and then path, with no iss.
func (a *CallingAgent) JWT(path string, more ...Claims) string {
	return a.Sign(Claims{"typ": "agent+jwt"}, append([]Claims{{"sub": a.ID, "aud": a.Host.Gateway.URL + path}}, more...)...)
}

// ExecutePath is where a capability is run.
const ExecutePath = "/capability/execute"

// Execution is the body that runs a capability with arguments, which are JSON.
func Execution(capability, arguments string) string {
	return `{"capability":"` + capability + `","arguments":` + arguments + `}`
}

// Execute runs a capability under a new JWT.
func (a *CallingAgent) Execute(capability, arguments string, headers ...string) *Response {
	a.Host.Gateway.t.Helper()
	return a.Host.Gateway.Post(ExecutePath, Execution(capability, arguments), append(headers, Bearer(a.JWT(ExecutePath)))...)
}

// Stream runs a capability, and expects events.
func (a *CallingAgent) Stream(capability, arguments string) *Stream {
	a.Host.Gateway.t.Helper()
	return a.Host.Gateway.OpenStream(ExecutePath, Execution(capability, arguments), Bearer(a.JWT(ExecutePath)), "Accept: text/event-stream")
}

// Request asks for more capabilities.
func (a *CallingAgent) Request(capabilities ...any) *Response {
	a.Host.Gateway.t.Helper()
	return a.Host.Gateway.Post("/agent/request-capability", ToJSON(Claims{"capabilities": capabilities}), Bearer(a.JWT("")))
}

// Status is what its host is told of it.
func (a *CallingAgent) Status() *Response {
	a.Host.Gateway.t.Helper()
	return a.Host.Gateway.Get("/agent/status?agent_id="+a.ID, Bearer(a.Host.JWT()))
}

// Limited asks for a capability with constraints, which are JSON.
func Limited(name, constraints string) Claims {
	return Claims{"name": name, "constraints": json.RawMessage(constraints)}
}

// Refused fails the test unless the answer has status, and Agent Auth's error code.
func (r *Response) Refused(t testing.TB, status int, code string) *Response {
	t.Helper()
	if r.Want(t, status); r.Text("error") != code || r.Text("message") == "" {
		t.Fatalf("got %s, want the error %s with a message", r.Body, code)
	}
	return r
}
