package pipeline

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// keepAliveInterval is well under the idle timeouts of common load balancers.
const keepAliveInterval = 15 * time.Second

// ErrUnary is the failure of a call that cannot take the stream that its agent began.
var ErrUnary = errors.New("the agent answered a unary call with a stream")

func streamsKey(agent string) string { return "streams\x00" + agent }

// OpenStreams counts the streams to an agent, under whichever snapshot they began.
func OpenStreams(slots *limits.Slots, agent string) int { return slots.InUse(streamsKey(agent)) }

// holdStream takes one of the agent's stream slots, until leaveStream.
func (c *call) holdStream() error {
	key, most, setting := streamsKey(c.Agent.Config.Name), c.Agent.Config.MaxStreams, "agents[].max_streams"
	if c.Agent.Config.Registered != nil {
		most, setting = c.Config.Security.RateLimit.MaxStreams, "security.rate_limit.max_streams"
	}
	releaseShare := func() {}
	if group := c.group(); group != "" {
		var ok bool
		if releaseShare, ok = c.Slots.Acquire(key+"\x00"+group, limits.GroupShare(most)); !ok {
			return refusal.Hinted(refusal.StreamLimit, "Wait for a stream to end: unverified callers like you hold their share of %s", setting)
		}
	}
	release, ok := c.Slots.Acquire(key, most)
	if !ok {
		releaseShare()
		return refusal.Hinted(refusal.StreamLimit, "Wait for a stream to end: the agent has all the %d that %s allows", most, setting)
	}
	c.releaseStream = func() {
		release()
		releaseShare()
	}
	return nil
}

func (c *call) leaveStream() {
	if c.releaseStream != nil {
		c.releaseStream()
		c.releaseStream = nil
	}
}

// relayStream passes each event through the filters and on, as soon as it is whole.
func (c *call) relayStream(wait deadline, resp *upstream.Response) error {
	defer resp.Body.Close()
	if err := c.beginStream(wait, resp); err != nil {
		return err
	}
	stream, began := &telemetry.Stream{}, time.Now()
	c.Record.Stream, c.answer.Status, c.answered = stream, resp.Status, true
	defer func() { stream.Duration = time.Since(began) }()

	err := c.endScreening(c.relayEvents(wait, resp, stream))
	return cmp.Or(err, c.sendQueued()) // what has passed the filters goes before the error
}

func (c *call) relayEvents(wait deadline, resp *upstream.Response, stream *telemetry.Stream) error {
	c.Memory.BeginAnswer() // its events have no claim on what the request held
	wait.timer.Stop()
	waiting := false
	beforeWait := func() error {
		if waiting { // for the rest of the same event
			return nil
		}
		err := c.sendQueued()
		waiting = true
		wait.timer.Reset(c.Agent.Config.StreamIdleTimeout)
		return err
	}
	for held := c.Memory.Bytes(); ; c.Memory.ShrinkTo(held) {
		if err := c.holdTails(); err != nil {
			return err
		}
		event, err := resp.Body.Next(beforeWait)
		if waiting {
			waiting = false
			wait.timer.Stop()
		}
		if errors.Is(err, io.EOF) || err != nil && c.sawLastEvent && c.isAgentsEnd(wait.ctx, err) {
			c.Record.EndUpstream()
			c.noteEmptyStream(stream.Events)
			return nil
		}
		if err == nil && c.sawLastEvent && event.Data != nil && !protocol.IsEvent(event.Data) {
			continue // clients would try to read it
		}
		if err == nil {
			err = c.relayEvent(event)
		}
		if err != nil {
			return c.failure(wait.ctx, err)
		}
		if event.Data != nil {
			stream.Events++
		}
	}
}

// isAgentsEnd reports whether err says only that the agent has ended its stream badly.
func (c *call) isAgentsEnd(ctx context.Context, err error) bool {
	_, refused := errors.AsType[*refusal.Error](c.memoryFailure(err))
	return !refused && ctx.Err() == nil
}

func (c *call) beginStream(wait deadline, resp *upstream.Response) error {
	if !c.parsed.Operation.Streams() {
		if c.parsed.Operation != a2a.Send && !c.parsed.Extra {
			return c.failure(wait.ctx, ErrUnary)
		}
		if err := c.holdStream(); err != nil {
			return err
		}
	}
	err := c.Frontend.BeginStream(Stream{
		Status: resp.Status, Header: c.headerForCaller(resp.Header), Requested: c.parsed.Operation.Streams(),
		KeepAlive: min(keepAliveInterval, c.Agent.Config.StreamIdleTimeout/3), Abort: wait.cancel,
	})
	if err != nil {
		return c.failure(wait.ctx, err)
	}
	return nil
}

func (c *call) relayEvent(event a2a.Event) error {
	out := output{kind: anEvent, body: event.Data, block: event.Raw}
	if err := c.filterOutput(&out); err != nil {
		return err
	}
	c.chargeQuotas()
	if err := c.sendReleases(out.releases); err != nil {
		return err
	}
	return c.queueEvent(a2a.Event{Raw: out.block, Data: out.body})
}
