package limits

import (
	"context"
	"math"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

// Reservation is one call's hold on the limits of sends and streams.
type Reservation struct {
	releases []func()
	taken    []bucket
	budgets  []bucket // the narrowest first
	cost     uint64   // the highest that has been reported
	reported bool
}

type bucket struct {
	limit *limit
	key   string
}

// Exceeded is the work limit that refused a call.
type Exceeded struct {
	// Setting is the limit's key in the configuration.
	Setting    string
	RetryAfter time.Duration
}

// GroupWork admits a call by caller to agent, first under the caller's own limits so that it cannot drain the agent's.
// A call that starts no work, such as a subscription, only takes a place. A refused call uses up nothing.
// The callers of a group together have only its GroupShare of the agent's limits. "" is no group.
func (l *Limits) GroupWork(ctx context.Context, slots *Slots, agent *config.Agent, caller, group string, startsWork bool) (*Reservation, *Exceeded) {
	reserved := &Reservation{cost: 1}
	if !l.enabled {
		return reserved, nil
	}
	refused := l.admit(ctx, reserved, slots, l.work, "security.rate_limit.work.", "work\x00"+agent.Name+"\x00"+caller, startsWork)
	if all := agent.Limits; refused == nil && group != "" && all != (config.Work{}) {
		part := config.Work{MaxConcurrent: GroupShare(all.MaxConcurrent), PerMinute: GroupShare(all.PerMinute), Budget: GroupShare(all.Budget)}
		refused = l.admit(ctx, reserved, slots, part, "for unverified callers' share of agents[].limits.", "group\x00"+agent.Name+"\x00"+group, startsWork)
	}
	if refused == nil {
		refused = l.admit(ctx, reserved, slots, agent.Limits, "agents[].limits.", "work\x00"+agent.Name, startsWork)
	}
	if refused != nil {
		reserved.Refund(ctx)
		reserved.Release()
		return nil, refused
	}
	return reserved, nil
}

func (l *Limits) admit(ctx context.Context, reserved *Reservation, slots *Slots, work config.Work, block, key string, startsWork bool) *Exceeded {
	if work.MaxConcurrent > 0 {
		release, ok := slots.Acquire(key, work.MaxConcurrent)
		if !ok {
			return &Exceeded{block + "max_concurrent", time.Second}
		}
		reserved.releases = append(reserved.releases, release)
	}
	for _, of := range []name{{"per_minute", rate{perMinute: work.PerMinute}}, {"budget", rate{perMinute: work.Budget}}} {
		if !startsWork || of.rate.perMinute == 0 {
			continue
		}
		from := bucket{l.byRate.get(name{block + of.setting, of.rate}), key}
		if result := from.limit.take(ctx, key); !result.OK {
			return &Exceeded{block + of.setting, result.RetryAfter}
		}
		reserved.taken = append(reserved.taken, from)
		if of.setting == "budget" {
			reserved.budgets = append(reserved.budgets, from)
		}
	}
	return nil
}

// Charge sets the call's cost to what the agent reports, rounded up. Of several
// reports the highest counts. What a budget cannot cover empties it, and is not
// charged to the wider ones: a caller may have put the number there itself.
func (r *Reservation) Charge(ctx context.Context, reported float64) {
	cost := uint64(math.Ceil(min(reported, math.MaxInt32)))
	if r.reported && cost <= r.cost {
		return
	}
	more := max(cost, r.cost) - r.cost
	for _, budget := range r.budgets {
		switch {
		case more > 0:
			more = budget.limit.spend(ctx, budget.key, more)
		case cost == 0:
			budget.limit.giveBack(ctx, budget.key)
		}
	}
	r.cost, r.reported = cost, true
}

// Cost is what the call has cost so far: 1 until Charge says otherwise.
func (r *Reservation) Cost() int64 { return int64(min(r.cost, math.MaxInt32)) }

// Refund undoes the admission of a call that the agent never saw.
func (r *Reservation) Refund(ctx context.Context) {
	for _, from := range r.taken {
		from.limit.giveBack(ctx, from.key)
	}
	r.taken = nil
}

// Release frees the call's places. Calling it again does nothing.
func (r *Reservation) Release() {
	for _, release := range r.releases {
		release()
	}
}
