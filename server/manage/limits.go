package manage

import (
	"context"
	"net/netip"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

// LimitQuery names the buckets to read, beside the gateway's own.
type LimitQuery struct {
	Agent    string `json:"agent,omitempty" jsonschema:"An agent's slug or id; by default every agent"`
	SourceIP string `json:"source_ip,omitempty" jsonschema:"A client's address"`
	User     string `json:"user,omitempty" jsonschema:"A subject, as records show it"`
}

// Bucket is the state of one rate limit for one key.
type Bucket struct {
	Scope     string `json:"scope" jsonschema:"global, ip, user or agent"`
	Key       string `json:"key,omitempty"`
	Enabled   bool   `json:"enabled"`
	PerMinute int    `json:"per_minute"`
	Burst     uint64 `json:"burst" jsonschema:"What a full bucket holds"`
	Remaining uint64 `json:"remaining" jsonschema:"At least this many requests are left; a refill may have come since the last one"`
}

// LimitList is an answer to a LimitQuery.
type LimitList struct {
	Limits []Bucket `json:"limits"`
}

// RateLimits reads live counters, and spends no token.
func (m *Manager) RateLimits(ctx context.Context, query LimitQuery) (LimitList, error) {
	state, list := m.State(), LimitList{}
	add := func(scope, key string, gauge limits.Gauge) {
		list.Limits = append(list.Limits, Bucket{scope, key, gauge.PerMinute > 0, gauge.PerMinute, gauge.Size, gauge.Remaining})
	}
	add("global", "", state.Limits.PeekGlobal(ctx))
	if query.SourceIP != "" {
		addr, err := netip.ParseAddr(query.SourceIP)
		if err != nil {
			return list, refusal.Hinted(refusal.InvalidRequest, "Give source_ip as an IP address")
		}
		add("ip", addr.WithZone("").String(), state.Limits.PeekIP(ctx, addr))
	}
	if query.User != "" {
		keys := auth.CallerKeys(state.Config, query.User)
		if len(m.Controls.Keys.OfSubject(query.User)) > 0 {
			keys = append(keys, auth.KeyCaller("", query.User, nil, nil).Key)
		}
		if len(keys) == 0 {
			return list, refusal.Hinted(refusal.NotFound, "Give user as records show it: no configured credential has this subject")
		}
		emptiest := state.Limits.PeekUser(ctx, keys[0])
		for _, key := range keys[1:] {
			if gauge := state.Limits.PeekUser(ctx, key); gauge.Remaining < emptiest.Remaining {
				emptiest = gauge
			}
		}
		add("user", cut(query.User, shortText), emptiest)
	}
	chosen := state.Agents.All()
	if query.Agent != "" {
		agent, err := state.served(query.Agent)
		if err != nil {
			return list, err
		}
		chosen = []*agents.Agent{agent}
	}
	for _, agent := range chosen {
		add("agent", agent.Config.Name, state.Limits.PeekAgent(ctx, agent.Config.Name))
	}
	return list, nil
}
