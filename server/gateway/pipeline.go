package gateway

import (
	"runtime"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/telemetry"
)

// run is the way of a request. The first error ends it.
func (x *exchange) run() error {
	ctx := x.r.Context()
	if err := x.admit(); err != nil {
		return err
	}
	keepInStep()
	// What is wrong with the call is told only to someone whose credentials hold.
	unreadable := x.parse()
	keepInStep()
	if err := x.authenticate(); err != nil {
		return err
	}
	if err := x.limitUser(); err != nil {
		return err
	}
	if unreadable != nil {
		return unreadable
	}
	if err := x.checkReplay(); err != nil {
		return err
	}
	if err := x.findOwners(); err != nil {
		return err
	}
	keepInStep()
	if err := x.decide(); err != nil {
		return err
	}
	keepInStep()
	if err := x.checkWebhook(); err != nil {
		return err
	}
	if !x.agent.Available(ctx) {
		return refusal.New(refusal.AgentUnavailable)
	}
	if x.call.Operation == a2a.FetchCard {
		return x.serveCard()
	}
	if err := x.takeShare(); err != nil {
		return err
	}
	defer x.share.Release()
	if err := x.limit("agent", x.Limits.Agent(ctx, x.agent.Config.Name)); err != nil {
		return err
	}
	return x.forwardAsOwner()
}

// keepInStep lets the other calls that are ready catch up. The whole way does not fit the processor's caches,
// so a stage is quicker when it runs for many calls in a row. A lone call goes on at once.
func keepInStep() { runtime.Gosched() }

// admit is what a request must pass before anything of it is read.
func (x *exchange) admit() error {
	if x.errand != nil { // its visit has passed
		return nil
	}
	ctx := x.r.Context()
	if err := x.checkHost(x.r, x.client); err != nil {
		return err
	}
	if overCapacity(ctx) {
		return refusal.New(refusal.GlobalLimit)
	}
	// The address comes first, so that one address cannot drain the global bucket.
	if err := x.limit("ip", x.Limits.IP(ctx, x.client.Addr)); err != nil {
		return err
	}
	return x.limit("global", x.Limits.Global(ctx))
}

func (x *exchange) limitUser() error {
	if x.caller.Key == "" {
		return nil
	}
	return x.limit("user", x.Limits.User(x.r.Context(), x.caller.Key))
}

func (x *exchange) limit(scope string, taken limits.Result) error {
	if taken.OK {
		return nil
	}
	x.record.RateLimit = &telemetry.RateLimitState{Scope: scope, Remaining: taken.Remaining, Reset: taken.RetryAfter}
	x.record.Reason = scope + " rate limit"
	if scope == "global" {
		return &refusal.Error{Reason: refusal.GlobalLimit, RetryAfter: taken.RetryAfter}
	}
	return &refusal.Error{Reason: refusal.RateLimited, RetryAfter: taken.RetryAfter}
}

func (x *exchange) parse() error {
	request := a2a.Request{Method: x.r.Method, Path: x.path, Query: x.r.URL.RawQuery, Header: x.r.Header}
	if x.agent != nil {
		request.ExtraMethods = x.agent.Config.ExtraMethods
	}
	var err error
	if request.Body, err = x.readBody(int64(x.Config.Listen.MaxBodySize)); err != nil {
		x.call = &a2a.Call{ID: a2a.PeekID(request.Body)}
		return err
	}
	x.call, err = a2a.Parse(request)
	x.record.Operation = string(x.call.Operation)
	if x.agent == nil {
		return refusal.Hinted(refusal.NotFound, "No agent lives at this path. Use /agents/{name}/ with a name from the gateway's agents list")
	}
	if most := int(x.Config.Logging.Audit.MaxBodyLogSize); most > 0 && err == nil {
		params := x.call.RedactedParams()
		x.record.Body = strings.ToValidUTF8(string(params[:min(most, len(params))]), "")
	}
	return err
}

func (x *exchange) checkReplay() error {
	// A card fetch changes nothing, and comes before a client is set up. An errand's token is its nonce.
	if x.call.Operation == a2a.FetchCard || x.errand != nil {
		return nil
	}
	var err error
	x.nonce, err = x.Replay.Check(x.r.Context(), replay.Request{
		Caller: x.callerKey(), Header: x.r.Header,
		RPCID: x.call.ID.String(), RPCIDIsString: x.call.ID.IsString(), MessageID: x.call.MessageID,
	}, time.Now())
	x.record.ReplayWarning = x.nonce.Warning
	if err != nil {
		x.record.Reason = err.Error()
	}
	return replay.Refusal(err)
}
