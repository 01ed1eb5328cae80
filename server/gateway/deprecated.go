package gateway

import (
	"context"
	"net/netip"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/policy"
)

// Patience is the time that a caller has to send or take each 64 KB of a body.
//
// Deprecated: server.Start sets the listener's timeouts.
const Patience = frontend.IOTimeout

// Wing is an optional service on the gateway's listener.
//
// Deprecated: server.Start plugs in the extensions that the configuration asks for.
type Wing struct {
	// Protocol names it in records.
	Protocol string
	// Owns reports whether a path is the wing's. No agent is served there.
	Owns func(path string) bool
	// Serve answers through the Visit, or returns a refusal.
	Serve func(*Visit) error
	// Keys are published beside the gateway's own.
	Keys []*jose.PrivateKey
}

// WingOf is for the deprecated methods of other packages that return a Wing.
//
// Deprecated: as Wing is.
func WingOf(e frontend.Extension) Wing {
	return Wing{Protocol: e.Protocol, Owns: e.Owns, Keys: e.Keys, Serve: func(v *Visit) error { return e.Serve(v.request()) }}
}

func extensionsOf(wings []Wing) (extensions []frontend.Extension) {
	for _, w := range wings {
		serve := func(r *frontend.Request) error { return w.Serve((*Visit)(r)) }
		extensions = append(extensions, frontend.Extension{Protocol: w.Protocol, Owns: w.Owns, Keys: w.Keys, Serve: serve})
	}
	return extensions
}

// Visit is a request to a wing. It has the request R, its writer W and its Record. The wing may set Render, to write
// refusals in its own shape, and Unapproved, for a caller who has a name but whom nobody has vouched for.
//
// Deprecated: as Wing is.
type Visit frontend.Request

func (v *Visit) request() *frontend.Request { return (*frontend.Request)(v) }

// Admit applies the checks that every request meets first.
func (v *Visit) Admit() error { return v.request().Admit() }

// Address is the client's.
func (v *Visit) Address() netip.Addr { return v.request().Address() }

// Agents are those that the gateway serves.
func (v *Visit) Agents() *agents.Set { return v.request().Agents() }

// Limit counts the request under key, against the rate a minute that a setting names.
func (v *Visit) Limit(setting string, perMinute int, key string) error {
	return v.request().Limit(setting, perMinute, key)
}

// Prove checks the possession of a token that the wing has verified.
func (v *Visit) Prove(token string, claims map[string]any, required bool) error {
	return v.request().Prove(token, claims, required)
}

// FirstAllowed returns the first of callers whom the policy would allow an operation on an agent, or nil.
func (v *Visit) FirstAllowed(callers []*auth.Caller, agent *agents.Agent, op a2a.Operation) *auth.Caller {
	return v.request().FirstAllowed(callers, agent, op)
}

// Body reads the whole body, up to most bytes or listen.max_body_size.
func (v *Visit) Body(most int64) ([]byte, error) { return v.request().Body(most) }

// Answer sends a whole answer. The content type may be "".
func (v *Visit) Answer(status int, contentType string, body []byte) {
	v.request().Answer(status, contentType, body)
}

// EndStream sends the last block of a stream that an errand began.
func (v *Visit) EndStream(block []byte) { v.request().EndStream(block) }

// Errand is a call that a wing makes for a caller whom it has authenticated.
//
// Deprecated: as Wing is.
type Errand struct {
	Caller     *auth.Caller
	Agent      *agents.Agent
	Request    a2a.Request
	Capability policy.Capability
	// Frame writes an event's data for the wing's client. A request for a stream needs it.
	Frame func(data []byte) []byte

	// Run fills these in. Status and Answer are the agent's, unless it streamed.
	Violations []string
	Status     int
	Answer     []byte
}

// Run takes the errand through the whole pipeline, under the visit's record. The wing answers its
// client, except that a stream's events are sent as they come. A refusal as ctx's cause ends it with that.
func (v *Visit) Run(ctx context.Context, errand *Errand) error {
	result, err := v.request().Call(ctx, frontend.InternalCall{
		Caller: errand.Caller, Agent: errand.Agent, Request: errand.Request, Capability: errand.Capability, Frame: errand.Frame,
	})
	errand.Violations, errand.Status, errand.Answer = result.Violations, result.Status, result.Answer
	return err
}
