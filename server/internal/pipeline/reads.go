package pipeline

import (
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/limits"
)

const agentSetting, agentReadsSetting = "security.rate_limit.per_agent", "security.rate_limit.reads.per_agent"

// limitUser counts the request before its body is read. Only the body tells a read from another call, so where reads
// have an allowance of their own, either one will do until limitUserByOperation.
func (c *call) limitUser() error {
	if c.caller.Key == "" {
		return nil
	}
	if !c.caller.Verified {
		c.Limits.NameUser(c.caller.Subject, c.caller.Key)
	}
	if c.countedAsRead = c.separatesReads() && c.Limits.UserAs(c.ctx, limits.Read, c.caller.Key).OK; c.countedAsRead {
		return nil
	}
	taken := c.Limits.User(c.ctx, c.caller.Key)
	if c.separatesReads() {
		return c.limit("user", limits.Other.UserSetting()+", like "+limits.Read.UserSetting()+",", taken)
	}
	return c.limit("user", limits.Other.UserSetting(), taken)
}

// separatesReads is false for a request that the gateway serves itself, which has no operation.
func (c *call) separatesReads() bool { return c.Frontend != nil && c.Limits.SeparatesReads() }

// limitUserByOperation moves the request to the allowance of its operation.
func (c *call) limitUserByOperation() error {
	if c.caller.Key == "" || !c.separatesReads() || c.countedAsRead == c.parsed.Operation.OnlyReads() {
		return nil
	}
	held, due := limits.Other, limits.Read
	if c.countedAsRead {
		held, due = due, held
	}
	err := c.limit("user", due.UserSetting(), c.Limits.UserAs(c.ctx, due, c.caller.Key))
	if err == nil || len(c.parsed.Body) <= upstream.SmallBody { // or large bodies could be sent without end
		c.Limits.RefundUser(c.ctx, held, c.caller.Key)
	}
	if err != nil && c.countedAsKnown { // whoever is over a limit of its own takes nothing from the others
		c.countedAsKnown = false
		c.Limits.RefundGlobal(c.ctx)
	}
	return err
}

// limitAgent leaves strangers no part in the allowance for reads.
func (c *call) limitAgent() error {
	name := c.Agent.Config.Name
	if c.holder.Stranger {
		if err := c.limit("agent", agentSetting+", of which callers without a valid credential have half,", c.Limits.StrangersAtAgent(c.ctx, name)); err != nil {
			return err
		}
	} else if perMinute := c.Config.Security.RateLimit.Reads.PerAgent; perMinute > 0 && c.parsed.Operation.OnlyReads() {
		return c.limit("agent", agentReadsSetting, c.Limits.Named(c.ctx, "agent.reads", perMinute, name))
	}
	return c.limit("agent", agentSetting, c.Limits.Agent(c.ctx, name))
}
