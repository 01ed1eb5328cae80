package agents

import (
	"context"
	"errors"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

// Inspection is what one fetch of an agent's card found.
type Inspection struct {
	// Shown is nil if Err is not.
	Shown *cards.VerifiedCard
	Err   error
	// Status is that of an answer other than a card, or 0.
	Status int
	// Held is set if card_change_policy would keep an earlier card in force.
	Held bool
}

// Inspect does what an agent's first poll would, but keeps the pinned card in scratch from now on. It is for
// a set that is never started, and nothing else may use the set meanwhile but the Inspect of another agent.
func (a *Agent) Inspect(ctx context.Context, scratch *store.DB) (found Inspection) {
	if found.Shown, found.Err = a.fetchCards(ctx); found.Err != nil {
		refused, _ := errors.AsType[statusError](found.Err)
		return Inspection{Err: found.Err, Status: refused.status}
	}
	pin, err := cards.LoadPin(ctx, scratch, a.Config.ID(), a.Config.URL)
	if accepted := a.pin.Accepted(); err == nil && accepted != nil {
		_, _, err = pin.Observe(ctx, accepted, true)
	}
	if err != nil {
		return Inspection{Err: err}
	}
	var outcome cards.Outcome
	follow := a.Config.CardChangePolicy == config.CardChangeAuto
	if a.member != nil {
		a.member.routes.Store(found.Shown)
		outcome, _, _, err = pin.ObserveAll(ctx, []*cards.VerifiedCard{found.Shown}, follow)
	} else {
		outcome, _, err = pin.Observe(ctx, found.Shown, follow)
	}
	if err != nil {
		return Inspection{Err: err}
	}
	a.pin, found.Held = pin, outcome == cards.Held
	a.state.Store(&state{probed: true, healthy: true})
	return found
}
