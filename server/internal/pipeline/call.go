package pipeline

import (
	"context"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/checker"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
)

// call is a Call on its way, and what the stages have learned of it.
type call struct {
	*Exchange
	Call
	// outer is the exchange's own context, which outlives a call that is ended.
	outer context.Context

	// credential is whom the front end found. Caller is that, with the agent's API keys and the end user.
	credential, caller *auth.Caller
	// authErr is what came with the credential.
	authErr      error
	agentWasDown bool
	// guessed is set if the credential may be a try at an API key.
	guessed bool
	// countedAsRead says which of the caller's allowances limitUser took from.
	countedAsRead bool

	// beforeBody is the memory that the exchange held before the body was read.
	beforeBody int64
	body       []byte    // nil once it has been parsed
	parsed     *a2a.Call // nil until then

	// target is the interface through which the agent gets the call.
	target protocol.Interface

	nonce      replay.Ticket
	ownership  *tasks.Ownership
	violations []string
	gates      []policy.Gate
	approval   approvalState
	chain      chainState
	instance   instanceState
	open       *inflight.Call      // nil until policy has allowed the call
	quotas     *quota.Charge       // nil unless a quota counts the call
	work       *limits.Reservation // an empty one until reserveWork
	hook       *push.Hook          // set if the call's webhook is relayed
	// keepsContent is set if the call may be judged again while it is open.
	keepsContent bool
	// releaseStream is set while the call holds one of the agent's stream slots.
	releaseStream func()
	// sawLastEvent is set while the newest event is one after which the stream may end.
	sawLastEvent bool
	subjects     protocol.EventSubjects
	queued       eventQueue

	// input and decision are the last that policy gave. The input is let go when the call is forwarded.
	input    *policy.Input
	decision policy.Decision
	checkers *checker.Set
	// checked is what the checkers have found.
	checked []content.Finding
	// unmasked is the call as it came, if parsed has masks.
	unmasked *a2a.Call
	// redaction masks what may be logged. It is nil if the policy looks for nothing.
	redaction *content.Rules
	answers   *answerScreen // nil unless something judges the answers

	// agentToken is the one from agents[].auth that the agent has got, if any.
	agentToken string

	// answer is the agent's, once it has been read. Of a stream it has only the status.
	answer Answer
	// answered is set by a stage that has served the caller in full, and err by one that failed. Either ends the call.
	answered bool
	err      error
}

// finish gives back what the call holds, and tells the front end how it ended.
func (c *call) finish() error {
	defer func() {
		c.Frontend.Finish(Outcome{Err: redactCause(c.redaction, c.err), Parsed: c.parsed, Unparsed: c.body, Violations: c.violations})
	}()
	c.ctx = c.outer
	c.leaveInstance()
	c.work.Release()
	c.chargeQuotas()
	if c.open != nil {
		if cause := c.open.Close(); cause != nil && c.err != nil {
			c.err = cause
			c.noteEnding(cause)
		}
	}
	switch {
	case c.err != nil && !c.forwarded:
		c.refund(refusal.From(c.err).Status())
	case c.forwarded && c.ownership != nil && c.answer.Status/100 != 4: // a 5xx may be a proxy's, which gave up on the agent
		c.ownership.NoteUnanswered()
	}
	return c.err
}

// refund undoes what was taken for a call that the agent never saw.
func (c *call) refund(status int) {
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable { // the caller is asked to send it again
		c.nonce.Return(c.ctx)
	}
	c.work.Refund(c.ctx)
	c.quotas.Refund()
	c.returnApproval()
	if c.hook != nil {
		c.Relay.Abandon(c.ctx, c.hook)
	}
}
