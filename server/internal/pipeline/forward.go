package pipeline

import (
	"context"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
)

var errAgentSilent = errors.New("the agent's time ran out")

// agentIsAvailable waits for a new agent's first probe. A no stands for the whole call, whose owner was found without the card.
func (c *call) agentIsAvailable() bool {
	c.agentWasDown = c.agentWasDown || !c.Agent.Available(c.ctx)
	return !c.agentWasDown
}

func (c *call) checkHealth() error {
	if !c.agentIsAvailable() {
		return refusal.New(refusal.AgentUnavailable)
	}
	return nil
}

// deadline bounds the wait for an agent: request_timeout once, or stream_idle_timeout for each event.
type deadline struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
}

func newDeadline(ctx context.Context, timeout time.Duration) deadline {
	ctx, cancel := context.WithCancelCause(ctx)
	return deadline{ctx, cancel, time.AfterFunc(timeout, func() { cancel(errAgentSilent) })}
}

func (d deadline) close() {
	d.timer.Stop()
	d.cancel(nil)
}

// forward sends the call to the agent. It reads a unary answer for the next stages, and relays a stream to its end.
func (c *call) forward() error {
	c.policy, c.authenticator = nil, nil
	c.dropContent()
	c.Memory.BeginAnswer()
	defer c.leaveStream()
	defer c.leaveInstance()
	timeout := c.Agent.Config.RequestTimeout
	if c.parsed.Operation.Streams() {
		timeout = c.Agent.Config.StreamIdleTimeout
		if err := c.holdStream(); err != nil {
			return err
		}
	}
	wait := newDeadline(c.ctx, timeout)
	defer wait.close()
	if c.listsOwnTasks() {
		return c.listOwnTasks(wait.ctx)
	}
	resp, err := c.request(wait.ctx, c.parsed)
	if err != nil {
		return err
	}
	c.chargeHeader(resp.Header.Get(costHeader))
	if resp.Streams {
		return c.relayStream(wait, resp)
	}
	if c.answer, err = c.readAnswer(resp); err != nil {
		return c.failure(wait.ctx, err)
	}
	return nil
}

// dropContent gives back what only the decision needed, if that is much or would be held for long.
func (c *call) dropContent() {
	if c.keepsContent {
		return
	}
	if c.parsed.Operation.Streams() || len(c.parsed.Body) > upstream.SmallBody && !c.listsOwnTasks() {
		c.parsed.DropContent()
		c.Memory.ShrinkTo(c.beforeBody + c.parsed.Size())
	}
}

func (c *call) sendTo(ctx context.Context, agent *agents.Agent, sent *a2a.Call) (*upstream.Response, error) {
	return c.send(c.withSubject(ctx), upstream.Request{
		Agents: c.Agents, Agent: agent, Call: sent, To: c.target, Header: c.headerForAgent(), Memory: c.Memory, Record: c.Record,
	})
}

// request asks the agent once.
func (c *call) request(ctx context.Context, sent *a2a.Call) (resp *upstream.Response, err error) {
	if c.instance.at == nil {
		resp, err = c.sendTo(ctx, c.Agent, sent)
	} else {
		resp, err = c.sendToInstance(ctx, sent)
	}
	if unsent, ok := errors.AsType[*upstream.UnsentError](err); ok {
		return nil, c.memoryFailure(unsent.Refusal)
	}
	if c.forwarded = true; err != nil {
		return nil, c.failure(ctx, err)
	}
	if resp.RequestDropped && sent == c.parsed && !c.keepsContent { // a task list needs its body for the next page
		c.parsed.Body = nil
		c.Memory.ShrinkTo(c.beforeBody + c.parsed.Size())
	}
	if err := c.Memory.Reserve(ctx, headerCost(resp.Header)); err != nil {
		return nil, c.failure(ctx, errors.Join(err, resp.Body.Close()))
	}
	return resp, nil
}

func (c *call) readAnswer(resp *upstream.Response) (Answer, error) {
	defer resp.Body.Close()
	body, err := resp.Body.Answer()
	if err != nil {
		return Answer{}, err
	}
	c.Record.EndUpstream()
	return Answer{Status: resp.Status, Header: resp.Header, Body: body}, nil
}

func (c *call) filterAnswer() error {
	out := output{kind: anAnswer, status: c.answer.Status, header: c.answer.Header, body: c.answer.Body}
	if c.parsed.Operation == a2a.ListTasks {
		out.kind = aTaskList
	}
	if err := c.filterOutput(&out); err != nil {
		c.answer = Answer{}
		return c.failure(c.ctx, err)
	}
	c.answer = Answer{Status: out.status, Header: c.headerForCaller(out.header), Body: out.body}
	c.answer.ToLegacy = c.parsed.Version == a2a.V03 && c.target.InJSON() != protocol.DialectOf(c.parsed)
	return nil
}

func (c *call) deliver() error {
	c.work.Release() // before the caller can send its next call
	c.chargeQuotas()
	c.answered = true
	return c.Frontend.Answer(c.answer)
}

// failure names what ended a call that has been sent. Ctx is the one that err came under.
func (c *call) failure(ctx context.Context, err error) error {
	switch cause := context.Cause(ctx); {
	case cause == nil:
		c.learnUntranslated(err)
		if refused, ok := errors.AsType[*refusal.Error](c.memoryFailure(err)); ok {
			return refused
		}
		return refusal.Caused(refusal.UpstreamError, err)
	case errors.Is(cause, errAgentSilent) && c.releaseStream != nil:
		return refusal.Hinted(refusal.UpstreamTimeout, "The stream was silent for too long. Subscribe again, or raise agents[].stream_idle_timeout")
	case errors.Is(cause, errAgentSilent):
		return refusal.New(refusal.UpstreamTimeout)
	case errors.Is(cause, ErrShutdown):
		return refusal.New(refusal.ShuttingDown)
	default:
		if refused, ok := errors.AsType[*refusal.Error](cause); ok { // the call was ended on purpose
			return refused
		}
		return refusal.New(refusal.CallerLeft)
	}
}
