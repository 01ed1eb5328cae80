package gateway

import (
	"context"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/policy"
)

// Errand is a call that a wing makes for a caller whom it has authenticated.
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
	x, call := v.x, errand.Request
	x.errand, x.agent, x.path = errand, errand.Agent, call.Path
	x.r = v.R.Clone(ctx)
	x.r.Method, x.r.URL.RawQuery = call.Method, call.Query
	for _, name := range []string{a2a.VersionHeader, "Content-Encoding", x.Config.Security.Auth.CallerHeader} {
		x.r.Header.Del(name)
	}
	for name, values := range call.Header {
		x.r.Header[name] = values
	}
	x.record.Agent, x.record.ResourceType, x.record.ResourceID = x.agent.Config.Name, "", x.agent.Config.ID()
	x.record.Protocol = string(a2a.BindingOf(x.path))
	defer func() { x.errand, x.r = nil, v.R }()
	return x.run()
}

// Agents are those that the gateway serves.
func (v *Visit) Agents() *agents.Set { return v.x.Agents }

// FirstAllowed returns the first of callers whom the policy would allow an operation on an agent, from where the visit comes, or nil.
func (v *Visit) FirstAllowed(callers []*auth.Caller, agent *agents.Agent, op a2a.Operation) *auth.Caller {
	if v.x.engine() == nil {
		return nil
	}
	input := &policy.Input{Agent: policy.AgentOf(&agent.Config), Request: v.x.origin()}
	if input.Request.Method, input.Request.Protocol = string(op), string(a2a.JSONRPC); op == a2a.FetchCard {
		input.Request.Protocol = string(a2a.AgentCard)
	}
	for _, input.Caller = range callers {
		if decision, _ := v.x.policy.Decide(v.R.Context(), input); decision.Allow { // an error denies
			return input.Caller
		}
	}
	return nil
}

// EndStream sends the last block of a stream that an errand began.
func (v *Visit) EndStream(block []byte) {
	if v.x.write(block) == nil {
		_ = http.NewResponseController(v.W).Flush()
	}
}
