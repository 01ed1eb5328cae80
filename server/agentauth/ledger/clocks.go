package ledger

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
)

const (
	never = math.MaxInt64
	// retention is how long an agent that has ended or expired is kept.
	retention  = 30 * 24 * time.Hour
	sweepBatch = 200
)

// Expiry is when an active agent stops being one, if it makes no request before.
func (l *Ledger) Expiry(a *Agent) time.Time {
	lastSeen := slices.MaxFunc([]time.Time{a.Activated, a.Used}, time.Time.Compare)
	return l.earliest(a, lastSeen.Add(l.cfg.SessionTTL), a.Activated.Add(l.cfg.MaxLifetime))
}

// earliest is the first of times, or the end of the agent's absolute lifetime.
func (l *Ledger) earliest(a *Agent, times ...time.Time) time.Time {
	if l.cfg.AbsoluteLifetime > 0 && !a.Status.Final() {
		times = append(times, a.Created.Add(l.cfg.AbsoluteLifetime))
	}
	return slices.MinFunc(times, time.Time.Compare)
}

// age applies the configured lifetimes to an agent, and reports whether that changed it.
func (l *Ledger) age(a *Agent, now time.Time) bool {
	switch {
	case a.Status.Final():
		return false
	case l.cfg.AbsoluteLifetime > 0 && !now.Before(a.Created.Add(l.cfg.AbsoluteLifetime)):
		a.Outlived = true
		a.end(Revoked, now)
	case a.Status == Active && !now.Before(l.Expiry(a)):
		a.Status, a.Entered = Expired, now
		a.dropRequest()
	case a.Request != nil && !now.Before(a.Request.Expires):
		a.dropRequest()
	default:
		return false
	}
	return true
}

// dropRequest leaves a pending agent's grants waiting, since registering again gives them a new code.
func (a *Agent) dropRequest() {
	if a.Request = nil; a.Status != Pending {
		a.denyPending("Nobody approved it in time")
	}
}

func (tx *Tx) applyClocks(a *Agent) error {
	if !tx.ledger.age(a, tx.now) {
		return nil
	}
	defer func(by string) { tx.by = by }(tx.by)
	tx.by = byClock
	return tx.saveAgent(a)
}

// lapses is when an agent that is not active is deleted.
func (l *Ledger) lapses(a *Agent) time.Time {
	if a.Status == Pending {
		return a.Entered.Add(l.cfg.PendingTTL)
	}
	return a.Entered.Add(retention)
}

// due is when a sweep must next look at an agent.
func (l *Ledger) due(a *Agent) time.Time {
	times := []time.Time{l.lapses(a)}
	if a.Status == Active {
		times[0] = l.Expiry(a)
	}
	if a.Request != nil {
		times = append(times, a.Request.Expires)
	}
	return l.earliest(a, times...)
}

// Sweep expires what no request has read, and deletes what has lapsed. Each of its commits is small.
func (l *Ledger) Sweep(ctx context.Context) error {
	ctx = fair.As(ctx, fair.Sweeps, byClock)
	for more := true; more; {
		err := l.Change(ctx, byClock, func(tx *Tx) error {
			agents, err := tx.sweepAgents()
			if err != nil {
				return err
			}
			hosts, err := tx.sweepHosts()
			if err != nil {
				return err
			}
			jobs, err := tx.sweepJobs()
			more = max(agents, hosts, jobs) >= sweepBatch
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Each of these returns how many rows it dealt with, and stops once that is sweepBatch.

func (tx *Tx) sweepAgents() (rows int, _ error) {
	agents, err := tx.agents(`due < $1 LIMIT $2`, tx.now.UnixMilli(), sweepBatch)
	for _, agent := range agents {
		if err != nil || rows >= sweepBatch {
			break
		}
		if rows++; agent.Status == Active || tx.now.Before(tx.ledger.lapses(agent)) {
			err = tx.saveAgent(agent) // with a later due
			continue
		}
		var jobs int // which go with it
		if jobs, err = tx.count(`capability_jobs WHERE agent_id = $1`, agent.ID); err == nil {
			rows, err = rows+jobs, tx.deleteAgent(agent)
		}
	}
	return rows, err
}

func (tx *Tx) sweepHosts() (rows int, _ error) {
	hosts, err := tx.ledger.hosts(tx.ctx, tx.each, `due < $1 LIMIT $2`, tx.now.UnixMilli(), sweepBatch)
	for _, host := range hosts {
		if err != nil || rows >= sweepBatch {
			break
		}
		var agents int // which go with it
		if agents, err = tx.count(`calling_agents WHERE host_id = $1`, host.ID); err == nil {
			rows, err = rows+1+agents, tx.deleteHost(host)
		}
	}
	return rows, err
}

func (tx *Tx) sweepJobs() (int, error) {
	result, err := tx.sql.ExecContext(tx.ctx, `DELETE FROM capability_jobs WHERE id IN (SELECT id FROM capability_jobs WHERE due <= $1 LIMIT $2)`,
		tx.now.UnixMilli(), sweepBatch)
	if err != nil {
		return 0, err
	}
	removed, err := result.RowsAffected()
	return int(removed), err
}
