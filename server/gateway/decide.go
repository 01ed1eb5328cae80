package gateway

import (
	"errors"

	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// revision names the policy in force, if there is one yet.
func (g *gateway) revision() string {
	if g.Policy == nil {
		return ""
	}
	return g.Policy.Revision()
}

// engine is the policy that was in force when the call came. It is nil if there was none, or if a slow call has outlived it.
func (x *exchange) engine() *policy.Engine {
	if x.policy == nil {
		x.policy = x.weakPolicy.Value()
	}
	return x.policy
}

// decide gathers the facts, asks the policy, and puts its answer into words.
func (x *exchange) decide() error {
	switch {
	case x.engine() != nil:
	case x.record.Policy.Revision == "":
		return refusal.New(refusal.PolicyNotReady)
	default:
		return refusal.Hinted(refusal.PolicyNotReady, "Send the call again: the policy was replaced while its body was arriving")
	}
	defer x.memory.ShrinkTo(x.memory.Bytes())
	if x.call.Push != nil { // its params are copied to be redacted
		if err := x.borrow(int64(len(x.call.Body))); err != nil {
			return err
		}
	}
	call, caller, noted := x.call, x.caller, &x.record.Policy
	noted.Issuer, noted.EmailVerified, noted.Scopes, noted.OwnPermissions = caller.Issuer, caller.EmailVerified, caller.Scopes, caller.Permissions
	noted.CreatesPush = call.Push != nil && call.Operation.SendsMessage()
	request := x.origin()
	request.Method, request.Protocol, request.CreatesPush = string(call.Operation), string(call.Binding), noted.CreatesPush
	request.Tenant, request.TaskID, request.ContextID = call.Tenant, call.TaskID, call.ContextID
	request.Text, request.Params = call.Text, call.RedactedParams()
	request.Reserve = x.borrow
	x.record.BeginPolicy()
	input := &policy.Input{
		Caller: caller, Agent: policy.AgentOf(&x.agent.Config), Request: request,
		Ownership: policy.Ownership{Tasks: x.claim.Tasks(), Context: x.claim.Context()},
	}
	if x.errand != nil {
		input.Capability = x.errand.Capability
	}
	decision, err := x.policy.Decide(x.r.Context(), input)
	x.record.EndPolicy(decision.Allow, err)
	if refused, ok := errors.AsType[*refusal.Error](err); ok { // it found no memory, or the call or its token is at fault
		return refused
	}
	if err != nil {
		return refusal.Caused(refusal.PolicyError, err)
	}
	if decision.Note(x.record); x.errand != nil {
		x.errand.Violations = decision.Violations
	}
	x.claim.SeesAll = decision.AllTasks
	if decision.DecidedBy == policy.ByOwnership && decision.Reason == string(refusal.Forbidden) && x.claim.Context() == tasks.Other {
		return refusal.Hinted(refusal.Forbidden, "The contextId, or a session or thread id in the call's metadata or headers, is another caller's context. "+
			"Use ids that nobody else would choose, such as UUIDs")
	}
	return decision.Refusal()
}

// origin is what policy knows of any request, whatever it asks for.
func (x *exchange) origin() policy.Request {
	// Policy must not rest on a header that the agent will never see.
	dropNominated(x.r.Header)
	return policy.Request{SourceIP: x.client.Addr, Header: x.r.Header, Host: x.r.Host, Time: x.record.Start}
}
