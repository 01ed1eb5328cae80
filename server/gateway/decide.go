package gateway

import (
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// decide gathers the facts, asks the policy, and puts its answer into words.
func (x *exchange) decide() error {
	if x.Policy == nil {
		return refusal.New(refusal.PolicyNotReady)
	}
	// Policy must not rest on a header that the agent will never see.
	dropNominated(x.r.Header)

	agent, call := &x.agent.Config, x.call
	decision, err := x.Policy.Decide(x.r.Context(), &policy.Input{
		Caller: x.caller,
		Agent: policy.Agent{
			Name: agent.Name, Visibility: agent.Visibility, TeamID: agent.TeamID, OwnerEmail: agent.OwnerEmail,
			CardPublic: agent.Card.Public,
		},
		Request: policy.Request{
			Method: string(call.Operation), CreatesPush: call.Push != nil && call.Operation.SendsMessage(),
			Protocol: string(call.Binding), Tenant: call.Tenant, TaskID: call.TaskID, ContextID: call.ContextID,
			SourceIP: x.client.Addr, Header: x.r.Header, Host: x.r.Host,
			Text: call.Text, Params: call.RedactedParams(), Time: x.record.Start,
		},
		Ownership: policy.Ownership{Tasks: x.claim.Tasks(), Context: x.claim.Context()},
	})
	if err != nil {
		return refusal.Caused(refusal.PolicyError, err)
	}
	x.record.Rule, x.record.Reason, x.record.Permissions = decision.Rule, decision.Detail, decision.Permissions
	x.claim.SeesAll = decision.AllTasks
	if decision.Allow {
		return nil
	}
	return denial(&decision)
}

func denial(decision *policy.Decision) *refusal.Error {
	reason := refusal.Reason(decision.Reason)
	switch {
	case reason == refusal.PolicyViolation && decision.Rule != "":
		return refusal.Hinted(reason, "Policy '%s' denied this request. Contact admin for access", decision.Rule)
	case reason == refusal.Forbidden && decision.MissingPermission != "":
		refused := refusal.Hinted(reason, "Use a credential that has the permission %s", decision.MissingPermission)
		refused.Message = refusal.MissingPermission
		return refused
	default:
		return refusal.New(reason)
	}
}
