package pipeline

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// longCall is how long a call may be open before it is noted in the audit log.
const longCall = time.Second

// track enters the call in the table of open calls, through which it can be ended from then on.
func (c *call) track() error {
	c.ctx, c.open = c.Inflight.Calls.Open(c.ctx, c.info(), c.Check, c.recheck())
	return nil
}

func (c *call) info() inflight.Info {
	record := c.Record
	info := inflight.Info{
		Start: record.Start, RequestID: record.RequestID, TraceID: record.TraceID, SpanID: record.SpanID,
		Subject: record.Subject, Email: record.Email, EndUser: record.EndUser, KeyID: record.KeyID, Users: c.users(),
		ClientAddress: record.ClientAddress, CallingAgent: record.CallingAgent, Chain: c.caller.Chain,
		Agent: record.Agent, Protocol: record.Protocol, Operation: record.Operation, TaskID: record.TaskID,
	}
	if c.chain.came != nil { // a caller token never outlives the first credential
		info.Expires = c.chain.came.Expires
	} else if expires, ok := c.caller.Origin().Expires(); ok && !c.WithholdCredentials {
		info.Expires = expires
	}
	return info
}

// NoteLongCalls writes a line for each call that has become long, so that a crash cannot hide it.
func NoteLongCalls(calls *inflight.Calls, recorder *telemetry.Recorder) {
	for _, call := range calls.All() {
		if time.Since(call.Start) > longCall && call.MarkNoted() {
			recorder.NoteOpen(&telemetry.Record{
				Start: call.Start, RequestID: call.RequestID, TraceID: call.TraceID, SpanID: call.SpanID,
				Subject: call.Subject, Email: call.Email, EndUser: call.EndUser, KeyID: call.KeyID,
				ClientAddress: call.ClientAddress, CallingAgent: call.CallingAgent, Chain: call.Chain,
				Agent: call.Agent, Protocol: call.Protocol, Operation: call.Operation, TaskID: call.TaskID,
			})
		}
	}
}

// EndCutOff ends the open calls that a block names, or whose credential is gone, and counts them. It reads no database.
func (l *Latest) EndCutOff(ctx context.Context) (ended int) {
	p := l.pipeline.Load()
	if p == nil {
		return 0
	}
	for _, call := range p.Inflight.Calls.All() {
		if call.Ended() {
			continue
		}
		if cause := p.cutOff(context.WithoutCancel(ctx), call.Info); cause != nil {
			call.End(cause)
			ended++
		}
	}
	return ended
}

func (p *Pipeline) cutOff(ctx context.Context, call inflight.Info) error {
	expires := call.Expires
	if p.Keys != nil && strings.HasPrefix(call.KeyID, apikeys.IDPrefix) {
		key := p.Keys.Known(call.KeyID)
		if key == nil || !key.Revoked.IsZero() {
			return &refusal.Error{
				Reason: refusal.AuthInvalid, Hint: "The call was ended, because its API key has been revoked", Cause: fmt.Errorf("the key %s is revoked", call.KeyID),
			}
		}
		if expires.IsZero() || !key.Expires.IsZero() && key.Expires.Before(expires) {
			expires = key.Expires
		}
	}
	if p.Config.Security.Streams.EndAtExpiry && !expires.IsZero() && !time.Now().Before(expires) {
		return refusal.Hinted(refusal.AuthInvalid, "The call was ended, because its credential has expired. Subscribe to the task with a new one")
	}
	if p.Blocks.Set().IsEmpty() {
		return nil
	}
	return p.judgeBlocks(ctx, p.policy, partiesOf(call))
}

// denialError is a refusal, with the decision behind it.
type denialError struct {
	error
	decision policy.Decision
	revision string
}

func (e denialError) Unwrap() error { return e.error }

// noteEnding puts the decision that has ended an open call in the place of the one that let it in.
func (c *call) noteEnding(cause error) {
	record := c.Record
	record.Ended = refusal.From(cause).Reason != refusal.CallerLeft
	if denial, ok := errors.AsType[denialError](cause); ok {
		record.Rule, record.Reason = denial.decision.Rule, denial.decision.Detail
		record.Policy.DecidedBy, record.Policy.Revision = denial.decision.DecidedBy, denial.revision
		record.Policy.ShadowRule, record.Policy.ShadowEffect = "", ""
	}
}
