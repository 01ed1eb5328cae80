package frontend

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/policy"
)

// InternalCall is a call that an extension makes for a caller whom it has authenticated, with a token that is good once.
type InternalCall struct {
	Caller  *auth.Caller
	Agent   *agents.Agent
	Request a2a.Request
	// Binding, if set, is the one that the agent should get a JSON-RPC Request on.
	Binding    a2a.Binding
	Capability policy.Capability
	// Frame writes an event's data for the extension's client. A request for a stream needs it.
	Frame func(data []byte) []byte
	// Check, if set, may end the call while it is open.
	Check inflight.Check
	// Reauthenticate returns the Caller as it is now, for a call that has waited. Without it, Caller stands.
	Reauthenticate func() (*auth.Caller, error)
	// CallersNow is as in pipeline.Call.
	CallersNow func(context.Context) ([]*auth.Caller, error)
	// OnBehalfOf names whom the Caller acts for, if that is someone else.
	OnBehalfOf []string
}

// Result is what came of an InternalCall.
type Result struct {
	// Status and Answer are the agent's, unless it streamed.
	Status     int
	Answer     []byte
	Violations []string
}

// Call takes call through the whole pipeline, under the request's record. The extension answers its
// client, except that a stream's events are sent as they come. A refusal as ctx's cause ends it with that.
func (r *Request) Call(ctx context.Context, call InternalCall) (Result, error) {
	front := &internalFrontend{exchange: r.x, call: call}
	request := call.Request
	request.Header, request.Body = r.R.Header.Clone(), nil
	for _, name := range []string{a2a.VersionHeader, "Content-Encoding", r.x.cfg.Security.Auth.CallerHeader} {
		request.Header.Del(name)
	}
	maps.Copy(request.Header, call.Request.Header)
	r.Record.ResourceType = ""
	r.x.Run(ctx, pipeline.Call{
		Frontend: front, Protocol: string(cmp.Or(call.Binding, a2a.BindingOf(request.Path))), Request: request, Agent: call.Agent,
		WithholdCredentials: true, ReplayChecked: true, Capability: call.Capability, Check: call.Check, OnBehalfOf: call.OnBehalfOf,
		CallersNow: call.CallersNow,
	})
	return front.result, front.err
}

// EndStream sends the last block of a stream that an InternalCall began.
func (r *Request) EndStream(block []byte) {
	if r.x.write(block) == nil {
		_ = http.NewResponseController(r.W).Flush()
	}
}

// internalFrontend is the front end of an InternalCall. The caller sees none of the agent's headers.
type internalFrontend struct {
	*exchange
	call   InternalCall
	events *eventWriter // nil unless a stream has begun
	result Result
	err    error
}

func (f *internalFrontend) Authenticate(with *auth.Authenticator) (*auth.Caller, error) {
	return f.call.Caller, with.CheckOwn(f.call.Caller)
}

func (f *internalFrontend) Reauthenticate(with *auth.Authenticator) (*auth.Caller, error) {
	if f.call.Reauthenticate != nil {
		caller, err := f.call.Reauthenticate()
		if err != nil {
			return f.call.Caller, err
		}
		f.call.Caller = caller
	}
	return f.Authenticate(with)
}

// ReadBody sets no deadline: the request has been read, so one would now cancel the call.
func (f *internalFrontend) ReadBody() ([]byte, error) {
	body := f.call.Request.Body
	if err := f.Hold(body); err != nil {
		return nil, err
	}
	f.call.Request.Body = nil // the pipeline lets it go once it is sent
	return body, nil
}

func (f *internalFrontend) Answer(answer pipeline.Answer) error {
	if f.events != nil {
		return f.answerLate(answer, a2a.BindingOf(f.call.Request.Path), f.Send)
	}
	// The extension writes the answer again, in another shape.
	if err := f.Borrow(2 * int64(len(answer.Body))); err != nil {
		return err
	}
	f.result.Status, f.result.Answer = answer.Status, answer.Body
	return nil
}

func (f *internalFrontend) KeepAlive(interval time.Duration, abort func(error)) {
	f.events = f.beginKeepAlives(interval, abort)
}

func (f *internalFrontend) BeginStream(stream pipeline.Stream) error {
	if !stream.Requested {
		return pipeline.ErrUnary
	}
	stream.Header = nil
	f.events = f.continueEvents(f.events, stream)
	return nil
}

func (f *internalFrontend) Send(events ...a2a.Event) error {
	return f.events.send(joined(events, func(event a2a.Event) []byte { return f.call.Frame(event.Data) }))
}

func (f *internalFrontend) Finish(outcome pipeline.Outcome) {
	if f.events != nil {
		f.events.close()
	}
	f.result.Violations, f.err = outcome.Violations, outcome.Err
}
