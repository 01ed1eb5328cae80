package agents

import (
	"cmp"
	"context"
	"net/url"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// everyInstance stands for the URL in the pin that instances share, so that the pin holds whichever come and go.
const everyInstance = "urls"

// loadSharedPin finds the pool's pin and its original instance. The original's card carries over.
func (s *Set) loadSharedPin(ctx context.Context, p *pool, before *Agent) (err error) {
	agent := p.agent
	if before != nil && before.pool != nil {
		agent.pin = before.pin
		isNew := func(instance *Agent) bool { return before.Instance(instance.InstanceID()) == nil } // it may be the original, come back
		if kept := agent.Instance(before.pool.original.InstanceID()); kept != nil && !slices.ContainsFunc(p.instances, isNew) {
			p.original = kept
			return nil
		}
	} else if agent.pin, err = cards.LoadPin(ctx, s.db, agent.Config.ID(), everyInstance); err != nil {
		return err
	}
	// Only a URL that was once the agent's only one has a pin of its own. Of several such, the newest counts.
	var own *cards.Pin
	for _, instance := range p.instances {
		pin, err := cards.LoadPin(ctx, s.db, agent.Config.ID(), instance.Config.URL)
		if err != nil {
			return err
		}
		switch since := s.history.firstSeen(&instance.Config); {
		case pin.Accepted() != nil && (own == nil || since > s.history.firstSeen(&p.original.Config)):
			p.original, own = instance, pin
		case own == nil && (p.original == nil || since < s.history.firstSeen(&p.original.Config)):
			p.original = instance
		}
	}
	if own != nil {
		agent.pin.Inherit(own)
	}
	return nil
}

// loadOwnPin finds the pin of an agent with one URL. If it had several in between, their card carries over.
func (s *Set) loadOwnPin(ctx context.Context, agent *Agent) (err error) {
	agent.pin, err = cards.LoadPin(ctx, s.db, agent.Config.ID(), agent.Config.URL)
	if err != nil || agent.Config.Registered != nil {
		return err
	}
	shared, err := cards.LoadPin(ctx, s.db, agent.Config.ID(), everyInstance)
	if err == nil {
		agent.pin.Inherit(shared)
	}
	return err
}

// routingCard is the card that says where calls go: the accepted one, or an instance's own. It is nil before the first.
func (a *Agent) routingCard() *cards.VerifiedCard {
	if a.member != nil {
		return cmp.Or(a.member.routes.Load(), a.pin.Accepted())
	}
	return a.pin.Accepted()
}

// observeInstance notes the card that an instance shows, or nil for one that is down, and judges those of all together.
func (a *Agent) observeInstance(ctx context.Context, card *cards.VerifiedCard) error {
	m := a.member
	m.shown.Store(card)
	m.heard.Store(true)
	err := m.pool.observe(ctx)
	accepted, routes := a.pin.Accepted(), m.routes.Load()
	if card == nil || accepted == nil {
		return err
	}
	if routes == nil || card.Matches(accepted) || !routes.Matches(accepted) || a.Config.CardChangePolicy == config.CardChangeAuto {
		m.routes.Store(card) // but a change that is held does not move the calls
	}
	return err
}

// observe applies card_change_policy. It waits for every instance's first probe, or their order would decide what is pending.
func (p *pool) observe(ctx context.Context) error {
	p.observing.Lock()
	defer p.observing.Unlock()
	var shown []*cards.VerifiedCard
	for _, instance := range p.instances {
		if card := instance.member.shown.Load(); card != nil {
			shown = append(shown, card)
		} else if !instance.member.heard.Load() && p.agent.pin.Accepted() != nil {
			return nil
		}
	}
	if len(shown) == 0 {
		return nil
	}
	outcome, about, changes, err := p.agent.pin.ObserveAll(ctx, shown, p.agent.Config.CardChangePolicy == config.CardChangeAuto)
	p.agent.logCard(outcome, about, changes)
	return err
}

// showsAnotherCard reports whether an instance's card really differs from the accepted one.
func (a *Agent) showsAnotherCard() bool {
	if a.member == nil {
		return false
	}
	shown, accepted := a.member.shown.Load(), a.pin.Accepted()
	return shown != nil && accepted != nil && !shown.Matches(accepted)
}

// ownGRPC replaces a gRPC address from the accepted card by the one in an instance's own.
func (a *Agent) ownGRPC(listed *url.URL, tenant string) *url.URL {
	if a.member == nil {
		return listed
	}
	var own *url.URL
	for _, offered := range protocol.InterfacesOf(a.Config.Dialect, a.Card(a2a.V1), a.Card(a2a.V03)) {
		if offered.Binding == a2a.GRPC && (own == nil || tenant != "" && offered.Tenant == tenant) {
			own = offered.URL
		}
	}
	return own
}
