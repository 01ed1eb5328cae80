package gateway

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// admit is what a request must pass before its credentials are looked at.
func (x *exchange) admit() error {
	if x.errand != nil { // its visit has passed
		return nil
	}
	if err := x.checkHost(x.r, x.client); err != nil {
		return err
	}
	return x.limit("ip", x.Limits.IP(x.r.Context(), x.client.Addr))
}

// admitCaller finds who is calling, and counts the call on that account. The narrower limit comes
// first, so that whoever is over it takes nothing from the wider one.
func (x *exchange) admitCaller() error {
	if err := x.authenticate(); err != nil {
		return cmp.Or(x.limitGlobal(true), err)
	}
	holder := x.holderOfCall()
	first, second := x.limitUser, func() error { return x.limitGlobal(holder.Stranger) }
	if !x.caller.Verified { // names that are free to make up must not fill the table of users faster than the global limit allows
		first, second = second, first
	}
	if err := first(); err != nil {
		return err
	}
	if err := second(); err != nil {
		return err
	}
	return x.takePlace(holder)
}

// isStranger reports whether the caller has less to show than this gateway's own callers have.
func (x *exchange) isStranger() bool {
	auth := &x.Config.Security.Auth
	return !x.caller.Verified && (auth.Verifies() || x.Config.Identity != nil || x.Config.AgentAuth.Enabled ||
		x.caller.Anonymous() && auth.Mode == config.ModePassthroughStrict)
}

func (x *exchange) holderOfCall() inflight.Holder {
	holder := inflight.Holder{Caller: limits.AddressKey(x.client.Addr), Stranger: x.isStranger()}
	if x.caller.Verified {
		holder.Caller = x.caller.Key
	}
	if x.agent != nil && len(x.Agents.All()) > 1 {
		holder.Agent = x.agent.Config.Name
	}
	return holder
}

// takePlace makes the call one of those that are open, on holder's account from now on.
func (x *exchange) takePlace(holder inflight.Holder) (err error) {
	x.place.Leave()
	x.holder = holder
	x.memory.Reassign(holder)
	if x.place, err = connections.Admit(x.r.Context(), holder); err == nil {
		return nil
	}
	x.record.Reason = "listen.max_connections: " + err.Error()
	if x.r.ProtoMajor == 1 {
		x.w.Header().Set("Connection", "close")
	}
	refused := refusal.New(refusal.GlobalLimit)
	switch refused.RetryAfter = time.Second; {
	case errors.Is(err, inflight.ErrCallerShare):
		refused.Hint = "Wait for one of your calls to end: they hold your share of listen.max_connections"
	case errors.Is(err, inflight.ErrAgentShare):
		refused.Hint = "Try again shortly: the open calls to this agent hold its share of listen.max_connections"
	case errors.Is(err, inflight.ErrStrangersShare):
		refused.Hint = "Send a credential, or try again shortly: callers without one hold their share of listen.max_connections"
	}
	return refused
}

// release gives back the call's place and memory. Calling it again does nothing.
func (x *exchange) release() {
	x.place.Leave()
	x.memory.Close()
}

func (x *exchange) limitGlobal(stranger bool) error {
	if x.errand != nil { // its visit has been counted
		return nil
	}
	if stranger {
		if taken := x.Limits.Strangers(x.r.Context()); x.limit("global", taken) != nil {
			x.record.Reason = "strangers' share of the global rate limit"
			return strangersRefusal(taken)
		}
	}
	err := x.limit("global", x.Limits.Global(x.r.Context()))
	x.countedAsKnown = !stranger && err == nil
	return err
}

// countAsStranger moves a request to the strangers' share of the global limit. If that is used up, the request
// is given back to the global limit, and the result is a refusal.
func (x *exchange) countAsStranger() error {
	if !x.countedAsKnown {
		return nil
	}
	x.countedAsKnown = false
	ctx := context.WithoutCancel(x.r.Context())
	taken := x.Limits.Strangers(ctx)
	if taken.OK {
		return nil
	}
	x.Limits.RefundGlobal(ctx)
	return strangersRefusal(taken)
}

func strangersRefusal(taken limits.Result) error {
	return &refusal.Error{
		Reason: refusal.GlobalLimit, RetryAfter: taken.RetryAfter,
		Hint: "Send a valid credential, or try again later: callers without one have used their half of listen.global_rate_limit",
	}
}

func (x *exchange) limitUser() error {
	if x.caller.Key == "" {
		return nil
	}
	if !x.caller.Verified {
		x.Limits.NameUser(x.caller.Subject, x.caller.Key)
	}
	return x.limit("user", x.Limits.User(x.r.Context(), x.caller.Key))
}

func (x *exchange) limitAgent() error {
	ctx, name := x.r.Context(), x.agent.Config.Name
	if x.holder.Stranger {
		if err := x.limit("agent", x.Limits.StrangersAtAgent(ctx, name)); err != nil {
			return err
		}
	}
	return x.limit("agent", x.Limits.Agent(ctx, name))
}

// limitPage counts one more request to the agent for the same call.
func (x *exchange) limitPage() error {
	ctx := x.r.Context()
	if x.caller.Key != "" {
		if err := x.limit("user", x.Limits.UserPage(ctx, x.caller.Key)); err != nil {
			return err
		}
	}
	if !x.caller.Verified {
		if err := x.limit("ip", x.Limits.IPPage(ctx, x.client.Addr)); err != nil {
			return err
		}
	}
	if err := x.limit("agent", x.Limits.AgentPage(ctx, x.agent.Config.Name)); err != nil {
		return err
	}
	if err := x.limitAgent(); err != nil {
		return err
	}
	return x.limitGlobal(x.holder.Stranger)
}

func (x *exchange) limit(scope string, taken limits.Result) error {
	if taken.OK {
		return nil
	}
	x.record.RateLimit = &telemetry.RateLimitState{Scope: scope, Remaining: taken.Remaining, Reset: taken.RetryAfter}
	x.record.Reason = scope + " rate limit"
	if scope == "global" {
		return &refusal.Error{Reason: refusal.GlobalLimit, RetryAfter: taken.RetryAfter, Hint: "Try again later: listen.global_rate_limit is used up"}
	}
	return &refusal.Error{Reason: refusal.RateLimited, RetryAfter: taken.RetryAfter}
}
