package gateway

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

const costHeader = "X-Sentinel-Cost"

// takeShare admits a send or a stream under the limits that keep callers from crowding each other out.
func (x *exchange) takeShare() error {
	op := x.call.Operation
	if !op.SendsMessage() && op != a2a.Subscribe {
		return nil
	}
	share, exceeded := x.Limits.GroupWork(x.r.Context(), x.Slots, &x.agent.Config, x.callerKey(), x.group(), op.SendsMessage())
	if exceeded != nil {
		return x.exceeded(*exceeded)
	}
	x.share = share
	return nil
}

func (x *exchange) exceeded(limit limits.Exceeded) error {
	x.record.Reason = limit.Setting
	refused := refusal.Hinted(refusal.RateLimited, "Wait before retrying: the limit %s is used up", limit.Setting)
	refused.RetryAfter = limit.RetryAfter
	return refused
}

// callerKey tells callers apart, and anonymous ones by their address.
func (x *exchange) callerKey() string {
	if x.caller.Key != "" {
		return x.caller.Key
	}
	return limits.AddressKey(x.client.Addr)
}

// group names the unverified callers who could all be one and the same, or is "".
// Those on the gateway's own machine are no group, or nobody could try an agent's limits out.
func (x *exchange) group() string {
	switch addr := x.client.Addr.Unmap(); {
	case x.caller.Verified || !x.Config.Security.RateLimit.Enabled:
		return ""
	case x.holder.Stranger:
		return "strangers"
	case addr == netip.AddrFrom4([4]byte{127, 0, 0, 1}) || addr == netip.IPv6Loopback():
		return ""
	default:
		return limits.AddressKey(addr)
	}
}

func (x *exchange) chargeHeader(reported string) {
	if cost, err := strconv.ParseFloat(strings.TrimSpace(reported), 64); err == nil && cost >= 0 {
		x.share.Charge(x.r.Context(), cost)
	}
}
