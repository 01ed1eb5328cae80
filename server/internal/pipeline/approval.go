package pipeline

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// waitingKeepAlive is under the five seconds after which some clients give up on a silent stream.
	waitingKeepAlive = 3 * time.Second
	// approvalCopies is about how often a body is held while it is digested and written out for approvers.
	approvalCopies = 8
)

// What ends a wait without ending the call.
var (
	errWaitOver     = errors.New("security.approvals.wait has passed")
	errKeepAliveDue = errors.New("the stream needs a keep-alive")
)

// approvalState is what a call keeps of its approval.
type approvalState struct {
	// used is set once the call has used one.
	used *approval.Request
	// keptAlive is set once the front end has been told that the call waits.
	keptAlive bool
}

// awaitApproval holds a call until its gates are passed.
func (c *call) awaitApproval() error {
	if len(c.gates) == 0 {
		return nil
	}
	if c.Approvals == nil {
		return refusal.Caused(refusal.PolicyError, errors.New("an approve rule matches, and this handler was built without approvals"))
	}
	err := c.passGates()
	if err == nil {
		return nil
	}
	c.nonce.Return(context.WithoutCancel(c.ctx))                           // the very same bytes may come again
	if c.decision.Allow && c.Record.Policy.DecidedBy != policy.ByContent { // a policy that denies has given its own reason
		c.Record.Reason = refusal.From(err).Error()
	}
	return err
}

// passGates goes round more than once if the policy has changed, or if a like call took the approval first.
func (c *call) passGates() error {
	settings := c.Config.Security.Approvals
	until := time.Now().Add(min(settings.Wait, settings.TTL))
	for {
		asked := c.approvalCall()
		request, err := c.present(asked)
		if err != nil || request == nil {
			return err
		}
		c.Record.ApprovalID, c.Record.Approvers = request.ID, request.Approvers()
		switch {
		case request.Status == approval.Used:
			c.approval.used = request
			return nil
		case request.Status == approval.Denied, !time.Now().Before(until):
			return request.Refusal()
		}
		if err := c.wait(asked, request, until); err != nil {
			return err
		}
		if err := c.moveToLatest(); err != nil {
			return err
		}
	}
}

func (c *call) approvalCall() *approval.Call {
	asked := &approval.Call{
		Caller: c.caller, Key: c.callerKey(), Account: c.callerKey(), OnBehalfOf: slices.Clone(c.OnBehalfOf),
		Agent: &c.Agent.Config, Sent: c.parsed, Unmasked: c.unmasked, APIKeys: c.apiKeys(), Gates: c.gates, Via: c.caller.Chain,
		Extensions: slices.Concat(c.header.Values("A2A-Extensions"), c.header.Values("X-A2A-Extensions")),
	}
	if c.group() != "" { // an unverified name is free to make up
		asked.Account = c.holder.Caller
	}
	if c.Record.EndUser != "" {
		asked.OnBehalfOf = append(asked.OnBehalfOf, c.Record.EndUser)
	}
	if c.Record.CallingAgent != "" {
		asked.Via = []string{c.Record.CallingAgent}
	}
	return asked
}

func (c *call) present(asked *approval.Call) (*approval.Request, error) {
	if err := c.ctx.Err(); err != nil { // a call that has ended must not use an approval
		return nil, c.failure(c.ctx, err)
	}
	defer c.Memory.ShrinkTo(c.Memory.Bytes())
	if err := c.Borrow(approvalCopies*int64(len(c.parsed.Body)) + DecodeCost(c.parsed.Body)); err != nil {
		return nil, err
	}
	return c.Approvals.Present(c.ctx, asked)
}

// wait returns nil once the request has been approved, or is gone.
func (c *call) wait(asked *approval.Call, request *approval.Request, until time.Time) error {
	c.policy, c.authenticator = nil, nil // a reload may replace them meanwhile
	ctx, cancel := context.WithDeadlineCause(c.ctx, until, errWaitOver)
	defer cancel()
	err := errKeepAliveDue
	if c.parsed.Operation.Streams() && !c.approval.keptAlive {
		err = c.waitInSilence(ctx, asked, request)
	}
	if errors.Is(err, errKeepAliveDue) {
		err = c.Approvals.Wait(ctx, asked, request)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errWaitOver):
		return request.Refusal()
	default:
		return c.failure(c.ctx, err)
	}
}

// waitInSilence puts off a stream's first byte, so that a quick denial still has its own status.
func (c *call) waitInSilence(ctx context.Context, asked *approval.Call, request *approval.Request) error {
	interval := min(waitingKeepAlive, c.Agent.Config.StreamIdleTimeout/3)
	ctx, cancel := context.WithTimeoutCause(ctx, interval, errKeepAliveDue)
	defer cancel()
	err := c.Approvals.Wait(ctx, asked, request)
	if c.approval.keptAlive = errors.Is(err, errKeepAliveDue); c.approval.keptAlive {
		open := c.open
		c.Frontend.KeepAlive(interval, func(error) { open.End(refusal.New(refusal.CallerLeft)) })
	}
	return err
}

// moveToLatest moves a call that has waited to the newest snapshot, and judges its caller, its agent and itself as they are now.
func (c *call) moveToLatest() error {
	latest := c.latest()
	if latest == nil {
		return refusal.Hinted(refusal.PolicyNotReady, "Send the call again: the policy was replaced while it waited")
	}
	c.shared, c.policy, c.authenticator = latest.shared, latest.policy, latest.auth
	defer func(start time.Time) { c.Record.Start = start }(c.Record.Start)
	c.Record.Start = time.Now() // which is the time that policy sees
	for _, stage := range [...]func() error{c.findAgentAgain, c.authenticateAgain, c.findOwners, c.judgeAgain} {
		if err := stage(); err != nil {
			return err
		}
	}
	return nil
}

func (c *call) findAgentAgain() error {
	agent := c.Agents.Find(c.Agent.Config.ID())
	if agent == nil || c.parsed.Extra && !slices.Contains(agent.Config.ExtraMethods, string(c.parsed.Operation)) {
		return refusal.Hinted(refusal.NotFound, "The agent, or this method of it, was removed while the call waited")
	}
	tenant := c.parsed.Tenant
	c.Agent, c.agentWasDown = agent, false
	if err := c.chooseInterface(); err != nil || c.parsed.Tenant == tenant {
		return err
	}
	return refusal.Hinted(refusal.AgentUnavailable, "Send the call again: the agent's tenant changed while it waited")
}

func (c *call) authenticateAgain() error {
	before := c.caller
	c.credential, c.authErr = c.findCaller(c.Frontend.Reauthenticate)
	err := c.identify(c.authErr)
	if err == nil && c.caller.Owner != before.Owner {
		err = refusal.Hinted(refusal.AuthInvalid, "Send the call again: its credential came to name another caller while it waited")
	}
	if err != nil { // the record still says whose call it was
		c.Record.AuthScheme, c.Record.Subject, c.Record.Email = string(before.Scheme), before.Subject, before.Email
	}
	return err
}

// returnApproval is for a call that the agent never saw.
func (c *call) returnApproval() {
	if used := c.approval.used; used != nil {
		c.nonce.Return(context.WithoutCancel(c.ctx))
		c.Approvals.GiveBack(c.ctx, used)
	}
}
