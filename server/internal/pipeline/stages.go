package pipeline

import (
	"context"
	"runtime"

	"github.com/sentinel/sentinel/server/limits"
)

// stage is one step of a call. Its error ends the call.
type stage struct {
	run func(*call) error
	// yield lets the other calls that are ready catch up after this stage. All stages together do not fit
	// the processor's caches, so each is quicker when it runs for many calls in a row. A lone call goes on at once.
	yield bool
	// always is for a stage that runs even when the call has ended.
	always bool
}

// stages is the way of every call.
func stages() []stage {
	return []stage{
		{run: (*call).limitAddressEarly, yield: true},
		{run: (*call).authenticate},
		{run: (*call).limitCaller},
		{run: (*call).takePlace, yield: true},
		// Nothing of the body is held, and nothing is told about it, until the credentials hold.
		{run: (*call).readBody},
		{run: (*call).route},
		{run: (*call).parse},
		{run: (*call).logBody},
		{run: (*call).limitUserByOperation},
		{run: (*call).chooseInterface},
		{run: (*call).checkReplay},
		{run: (*call).findOwners, yield: true},
		{run: (*call).decideOtherReading},
		{run: (*call).decide, yield: true},
		{run: (*call).track},
		{run: (*call).limitChain},
		{run: (*call).checkCredential},
		{run: (*call).screenRequest},
		{run: (*call).awaitApproval},
		{run: (*call).checkWebhook},
		{run: (*call).checkHealth},
		{run: (*call).serveCard},
		{run: (*call).reserveWork},
		{run: (*call).limitAgent},
		{run: (*call).takeQuotas},
		{run: (*call).chooseInstance},
		{run: (*call).takeContext},
		{run: (*call).openHook, yield: true},
		{run: (*call).signCaller},
		{run: (*call).prepareAnswers},
		{run: (*call).forward, yield: true},
		{run: (*call).filterAnswer, yield: true},
		{run: (*call).deliver, yield: true},
		// A short answer leaves when its handler returns, and those that leave together wake the peer once.
		{run: (*call).finish, yield: true, always: true},
	}
}

// Run takes a call through the stages. Whatever happens, its Frontend is told the outcome, once.
// A refusal as ctx's cause ends the call with that refusal.
func (x *Exchange) Run(ctx context.Context, given Call) {
	c := &call{Exchange: x, Call: given, outer: x.ctx, work: &limits.Reservation{}, checkers: x.Checkers}
	if x.engine() != nil {
		c.redaction = x.policy.Redaction()
	}
	x.ctx, x.Record.Protocol = ctx, given.Protocol
	x.useHeader(given.Request.Header)
	x.NoteAgent(given.Agent)
	for _, stage := range x.stages {
		switch {
		case stage.always:
			c.err = stage.run(c)
		case c.err != nil || c.answered:
			continue
		default:
			c.err = Recover(func() error { return stage.run(c) })
		}
		if stage.yield {
			runtime.Gosched()
		}
	}
}
