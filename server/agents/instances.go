package agents

import (
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
)

// ejectionTime is how long new work avoids an instance that could not be reached, if no health check says when it is back.
const ejectionTime = 5 * time.Second

// pool is the instances of an agent that has several. Each is an Agent with one URL, and its own connections and
// probes. They share the pinned card and the credentials.
type pool struct {
	agent     *Agent
	instances []*Agent
	// original is the one that the agent had before it had several, as far as that is known.
	original *Agent

	picking sync.Mutex
	turn    int

	observing sync.Mutex
	ready     sync.Once
}

// member is what an instance has beyond an agent with one URL.
type member struct {
	*load
	pool *pool
	id   string
	// heard is set once a probe has found a card, or has marked the instance unhealthy.
	heard atomic.Bool
	// shown is the instance's latest card, or nil while it is down. routes is the one that says where it takes calls.
	shown, routes atomic.Pointer[cards.VerifiedCard]
}

// load outlives a reload, as open calls do.
type load struct {
	inFlight atomic.Int64
	// ejected is when a call last failed to connect, in Unix nanoseconds. A probe that succeeds makes it 0.
	ejected atomic.Int64
}

// addInstances makes agent one with several. Before, which may be nil, is the agent of the last configuration.
func (s *Set) addInstances(ctx context.Context, agent, before *Agent, roots *x509.CertPool) error {
	p := &pool{agent: agent}
	agent.pool = p
	agent.state.Store(&state{})
	for _, cfg := range perURL([]config.Agent{agent.Config}) {
		instance, err := s.agentAt(cfg, agent.credentials, roots)
		if err != nil {
			return err
		}
		instance.log = instance.log.With("instance", config.MaskURL(cfg.URL))
		instance.member = &member{load: &load{}, pool: p, id: digestOf(canonicalURL(cfg.URL))[:24]}
		instance.state.Store(&state{})
		if former := before.at(cfg.URL); former != nil {
			instance.state.Store(former.state.Load())
			instance.member.routes.Store(former.routingCard())
			if former.member != nil {
				instance.member.load = former.member.load
			}
		}
		p.instances = append(p.instances, instance)
	}
	if err := s.loadSharedPin(ctx, p, before); err != nil {
		return fmt.Errorf("urls: %w", err)
	}
	for _, instance := range p.instances {
		instance.pin, instance.verifier = agent.pin, agent.verifier
	}
	p.noteProbe()
	return nil
}

// perURL lists each agent once for each of its instances.
func perURL(agents []config.Agent) (all []config.Agent) {
	for _, cfg := range agents {
		for _, address := range cfg.AllURLs() {
			cfg.URL, cfg.URLs = address, nil
			all = append(all, cfg)
		}
	}
	return all
}

// at returns the instance with this URL, or the agent if that is its only one. It is nil otherwise, and for a nil agent.
func (a *Agent) at(address string) *Agent {
	if a == nil {
		return nil
	}
	for _, instance := range a.servers() {
		if instance.Config.URL == address {
			return instance
		}
	}
	return nil
}

// servers lists what takes the agent's calls: its instances, or itself.
func (a *Agent) servers() []*Agent {
	if a.pool != nil {
		return a.pool.instances
	}
	return []*Agent{a}
}

// Instances lists an agent's instances in the configuration's order. It is nil for an agent with one URL.
func (a *Agent) Instances() []*Agent {
	if a.pool == nil {
		return nil
	}
	return a.pool.instances
}

// InstanceID names an instance by its URL, alike on every gateway. It is "" for all else.
func (a *Agent) InstanceID() string {
	if a.member == nil {
		return ""
	}
	return a.member.id
}

// Instance returns the agent's instance with this InstanceID, or nil.
func (a *Agent) Instance(id string) *Agent {
	for _, instance := range a.Instances() {
		if instance.member.id == id {
			return instance
		}
	}
	return nil
}

// Original returns the instance that has the tasks from before the agent had several. It is nil for an agent with one URL.
func (a *Agent) Original() *Agent {
	if a.pool == nil {
		return nil
	}
	return a.pool.original
}

// Pick returns the healthy instance with the least in flight, other than those tried, or nil. Ties take turns.
// It counts one call there, as Acquire does.
func (a *Agent) Pick(tried []*Agent) (best *Agent) {
	p := a.pool
	if p == nil {
		return nil
	}
	p.picking.Lock()
	defer p.picking.Unlock()
	first, bestIsEjected := p.turn, false
	for step := range p.instances {
		i := (first + step) % len(p.instances)
		instance := p.instances[i]
		if !instance.takesCalls() || slices.Contains(tried, instance) {
			continue
		}
		ejected := instance.isEjected() // without a health check, it is the last resort
		if best == nil || bestIsEjected && !ejected || bestIsEjected == ejected && instance.InFlight() < best.InFlight() {
			best, bestIsEjected, p.turn = instance, ejected, i+1
		}
	}
	if best != nil {
		best.Acquire()
	}
	return best
}

// Acquire counts a call as in flight at an instance, until Release.
func (a *Agent) Acquire() { a.count(1) }

// Release undoes Acquire or Pick.
func (a *Agent) Release() { a.count(-1) }

// InFlight counts this gateway's open calls and streams to an instance.
func (a *Agent) InFlight() int { return int(a.count(0)) }

func (a *Agent) count(calls int64) int64 {
	if a.member == nil {
		return 0
	}
	return a.member.inFlight.Add(calls)
}

// ejectedAt is 0 for an agent with one URL, which is never ejected.
func (a *Agent) ejectedAt() int64 {
	if a.member == nil {
		return 0
	}
	return a.member.ejected.Load()
}

func (a *Agent) isEjected() bool {
	at := a.ejectedAt()
	return at != 0 && (a.Config.HealthCheck.Enabled || time.Since(time.Unix(0, at)) < ejectionTime)
}

// isSiblingOf reports whether the two are instances of one agent.
func (a *Agent) isSiblingOf(other *Agent) bool {
	return a.member != nil && other.member != nil && a.member.pool == other.member.pool
}

// noteProbe ends the wait for a new agent, once one instance is healthy or all have been probed.
func (p *pool) noteProbe() {
	waiting := slices.ContainsFunc(p.instances, func(instance *Agent) bool { return !instance.state.Load().probed })
	if !waiting || slices.ContainsFunc(p.instances, func(instance *Agent) bool { return instance.state.Load().healthy }) {
		p.ready.Do(func() {
			p.agent.state.Store(&state{probed: true})
			close(p.agent.probed)
		})
	}
}

// problem says why no instance takes calls.
func (p *pool) problem() string {
	first := p.instances[0]
	return fmt.Sprintf("none of its %d instances is healthy; %s: %s", len(p.instances), config.MaskURL(first.Config.URL), first.Status().Problem)
}
