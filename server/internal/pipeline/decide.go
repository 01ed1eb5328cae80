package pipeline

import (
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// engine is the policy that was in force when the call came. It is nil if there was none, or if a slow call has outlived it.
func (x *Exchange) engine() *policy.Engine {
	if x.policy == nil {
		x.policy = x.generation.policy.Value()
	}
	return x.policy
}

// DropPolicy is for a slow request, which must not keep alive a policy that has been replaced.
func (x *Exchange) DropPolicy() { x.policy = nil }

// decideOtherReading judges a call that agents read in two ways as the other of them.
func (c *call) decideOtherReading() error {
	parsed := c.asItCame()
	if parsed.OtherReading == "" {
		return nil
	}
	defer func(op a2a.Operation) { parsed.Operation = op }(parsed.Operation)
	parsed.Operation = parsed.OtherReading
	return c.decide()
}

// decide gathers the facts, asks the policy, and puts its answer into words.
func (c *call) decide() error {
	switch {
	case c.engine() != nil:
	case c.Record.Policy.Revision == "":
		return refusal.New(refusal.PolicyNotReady)
	default:
		return refusal.Hinted(refusal.PolicyNotReady, "Send the call again: the policy was replaced while its body was arriving")
	}
	defer c.Memory.ShrinkTo(c.Memory.Bytes())
	if c.parsed.Push != nil { // its params are copied to be redacted
		if err := c.Borrow(int64(len(c.parsed.Body))); err != nil {
			return err
		}
	}
	parsed, caller, noted := c.asItCame(), c.caller, &c.Record.Policy
	noted.Issuer, noted.EmailVerified, noted.Scopes, noted.OwnPermissions = caller.Issuer, caller.EmailVerified, caller.Scopes, caller.Permissions
	request := c.PolicyRequest()
	request.SetCall(parsed, c.target.Version)
	request.Protocol, request.Reserve, noted.CreatesPush = c.Protocol, c.Borrow, request.CreatesPush
	if c.chain.came != nil {
		request.SourceIP, noted.FirstAddress = c.chain.came.Address, c.chain.came.Address.String()
	}
	c.Record.BeginPolicy()
	blocking := c.findBlocks(c.parties())
	input := &policy.Input{
		Blocked: blocks.Kinds(blocking),
		Caller:  caller, Agent: policy.AgentOf(&c.Agent.Config), Request: request, Capability: c.Capability, Checked: c.checked, MayCall: policy.MayCall(c.Config.Agents, caller.Chain, c.Agent.Config.Name),
		Ownership: policy.Ownership{Tasks: c.ownership.Tasks(), Context: c.ownership.Context()},
	}
	decision, err := c.policy.Decide(c.ctx, input)
	c.Record.EndPolicy(decision.Allow, err)
	if refused, ok := errors.AsType[*refusal.Error](err); ok { // it found no memory, or the call or its token is at fault
		return refused
	}
	if err != nil {
		return refusal.Caused(refusal.PolicyError, err)
	}
	if decision.DecidedBy == policy.ByRego {
		decision.Detail = redactReasons(c.redaction, decision.Detail)
	}
	decision.Note(c.Record)
	c.violations, c.ownership.SeesAll = decision.Violations, decision.AllTasks
	c.input, c.decision = input, decision
	for _, gate := range decision.Gates { // each reading of the call adds its own
		if !slices.ContainsFunc(c.gates, func(known policy.Gate) bool { return known.Rule == gate.Rule }) {
			c.gates = append(c.gates, gate)
		}
	}
	if decision.DecidedBy == policy.ByBlock {
		return blockedBy(blocking)
	}
	return c.explain(&decision)
}

// PolicyRequest is what policy knows of any request, whatever it asks for.
func (x *Exchange) PolicyRequest() policy.Request {
	// Policy must not rest on a header that the agent will never see.
	dropNominated(x.header)
	return policy.Request{SourceIP: x.Client.Addr, Header: x.header, Host: x.host, Time: x.Record.Start}
}

// FirstAllowed returns the first of callers whom the policy would allow an operation on an agent, from where the request comes, or nil.
func (x *Exchange) FirstAllowed(callers []*auth.Caller, agent *agents.Agent, op a2a.Operation) *auth.Caller {
	if x.engine() == nil {
		return nil
	}
	input := &policy.Input{Agent: policy.AgentOf(&agent.Config), Request: x.PolicyRequest()}
	if input.Request.Method, input.Request.Protocol = string(op), string(a2a.JSONRPC); op == a2a.FetchCard {
		input.Request.Protocol = string(a2a.AgentCard)
	}
	for _, input.Caller = range callers {
		input.Blocked = blocks.Kinds(x.findBlocks(blocks.Parties{Users: input.Caller.Names(), Agents: []string{agent.Config.Name, x.Record.CallingAgent}}))
		if decision, _ := x.policy.Decide(x.ctx, input); decision.Allow { // an error denies
			return input.Caller
		}
	}
	return nil
}
