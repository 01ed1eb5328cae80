package gateway

import (
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// revision names the policy in force, if there is one yet.
func (g *gateway) revision() string {
	if g.Policy == nil {
		return ""
	}
	return g.Policy.Revision()
}

// decide gathers the facts, asks the policy, and puts its answer into words.
func (x *exchange) decide() error {
	if x.Policy == nil {
		return refusal.New(refusal.PolicyNotReady)
	}
	call, caller, noted := x.call, x.caller, &x.record.Policy
	noted.Issuer, noted.EmailVerified, noted.Scopes, noted.OwnPermissions = caller.Issuer, caller.EmailVerified, caller.Scopes, caller.Permissions
	noted.CreatesPush = call.Push != nil && call.Operation.SendsMessage()
	request := x.origin()
	request.Method, request.Protocol, request.CreatesPush = string(call.Operation), string(call.Binding), noted.CreatesPush
	request.Tenant, request.TaskID, request.ContextID = call.Tenant, call.TaskID, call.ContextID
	request.Text, request.Params = call.Text, call.RedactedParams()
	x.record.BeginPolicy()
	input := &policy.Input{
		Caller: caller, Agent: policy.AgentOf(&x.agent.Config), Request: request,
		Ownership: policy.Ownership{Tasks: x.claim.Tasks(), Context: x.claim.Context()},
	}
	if x.errand != nil {
		input.Capability = x.errand.Capability
	}
	decision, err := x.Policy.Decide(x.r.Context(), input)
	x.record.EndPolicy(decision.Allow, err)
	if err != nil {
		return refusal.Caused(refusal.PolicyError, err)
	}
	if decision.Note(x.record); x.errand != nil {
		x.errand.Violations = decision.Violations
	}
	x.claim.SeesAll = decision.AllTasks
	return decision.Refusal()
}

// origin is what policy knows of any request, whatever it asks for.
func (x *exchange) origin() policy.Request {
	// Policy must not rest on a header that the agent will never see.
	dropNominated(x.r.Header)
	return policy.Request{SourceIP: x.client.Addr, Header: x.r.Header, Host: x.r.Host, Time: x.record.Start}
}
