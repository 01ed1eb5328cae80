package pipeline

import (
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/limits"
)

const costHeader = "X-Sentinel-Cost"

// reserveWork admits a send or a stream under the limits that keep callers from crowding each other out.
func (c *call) reserveWork() error {
	op := c.parsed.Operation
	if !op.SendsMessage() && op != a2a.Subscribe {
		return nil
	}
	for since := time.Now(); ; {
		work, exceeded := c.Limits.GroupWork(c.ctx, c.Slots, &c.Agent.Config, c.callerKey(), c.group(), op.SendsMessage())
		if exceeded == nil {
			c.work = work
			return nil
		}
		// More calls may wait for approval than run at once, and their callers cannot help it if all are approved together.
		if c.approval.used == nil || time.Since(since)+exceeded.RetryAfter > c.Config.Security.Approvals.Wait {
			return c.exceeded(*exceeded)
		}
		c.DropPolicy()
		select {
		case <-c.ctx.Done():
			return c.failure(c.ctx, c.ctx.Err())
		case <-time.After(exceeded.RetryAfter):
		}
	}
}

// callerKey tells callers apart, and anonymous ones by their address.
func (c *call) callerKey() string {
	if c.caller.Key != "" {
		return c.caller.Key
	}
	return limits.AddressKey(c.Client.Addr)
}

// group names the unverified callers who could all be one and the same, or is "".
// Those on the gateway's own machine are no group, or nobody could try an agent's limits out.
func (c *call) group() string {
	switch addr := c.Client.Addr.Unmap(); {
	case c.caller.Verified || !c.Config.Security.RateLimit.Enabled:
		return ""
	case c.holder.Stranger:
		return "strangers"
	case addr == netip.AddrFrom4([4]byte{127, 0, 0, 1}) || addr == netip.IPv6Loopback():
		return ""
	default:
		return limits.AddressKey(addr)
	}
}

func (c *call) chargeHeader(reported string) {
	if cost, err := strconv.ParseFloat(strings.TrimSpace(reported), 64); err == nil && cost >= 0 {
		c.work.Charge(c.ctx, cost)
	}
}
