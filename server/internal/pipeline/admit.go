package pipeline

import (
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

// isStranger reports whether the caller lacks the kind of credential that this gateway's usual callers have.
func (c *call) isStranger() bool {
	auth := &c.Config.Security.Auth
	return !c.caller.Verified && (auth.Verifies() || c.Config.Identity != nil || c.Config.AgentAuth.Enabled ||
		c.caller.Anonymous() && auth.Mode == config.ModePassthroughStrict)
}

func (c *call) takePlace() error {
	holder := inflight.Holder{Caller: limits.AddressKey(c.Client.Addr), Stranger: c.isStranger()}
	if c.caller.Verified {
		holder.Caller = c.caller.Key
	}
	// A card is served from memory, so an agent's open calls must not keep it from being fetched.
	holder.Forwarded = c.Agent != nil && !c.asksForCard()
	if holder.Forwarded && len(c.Agents.All()) > 1 {
		holder.Agent = c.Agent.Config.Name
	}
	return c.TakePlaceAs(holder)
}

// TakePlaceAs gives the request a place among listen.max_connections. All that it holds is on holder's account from now on.
func (x *Exchange) TakePlaceAs(holder inflight.Holder) (err error) {
	x.place.Leave()
	x.holder = holder
	x.Memory.Reassign(holder)
	if x.place, err = connections.Admit(x.ctx, holder); err == nil {
		return nil
	}
	x.foundNoPlace, x.Record.Reason = true, "listen.max_connections: "+err.Error()
	refused := refusal.New(refusal.GlobalLimit)
	switch refused.RetryAfter = time.Second; {
	case errors.Is(err, inflight.ErrCallerShare):
		refused.Hint = "Wait for one of your calls to end: they hold your share of listen.max_connections"
	case errors.Is(err, inflight.ErrAgentShare):
		refused.Hint = "Try again shortly: the open calls to this agent hold its share of listen.max_connections"
	case errors.Is(err, inflight.ErrAgentsShare):
		refused.Hint = "Try again shortly: the open calls to agents hold their share of listen.max_connections"
	case errors.Is(err, inflight.ErrStrangersShare):
		refused.Hint = "Send a credential, or try again shortly: callers without one hold their share of listen.max_connections"
	}
	return refused
}

// FoundNoPlace reports whether the request was refused a place, so that its connection should be closed.
func (x *Exchange) FoundNoPlace() bool { return x.foundNoPlace }
