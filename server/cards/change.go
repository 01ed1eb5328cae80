package cards

import (
	"context"
	"errors"
	"slices"
	"time"
)

// The reasons why a change cannot be approved or rejected.
var (
	ErrNothingPending = errors.New("the agent has no pending card change")
	ErrSuperseded     = errors.New("the pending card change has another digest; review it again")
)

// Outcome is what a fetched card did to a pin.
type Outcome int

// The values of Outcome.
const (
	Unchanged Outcome = iota
	Pinned            // it is the agent's first
	Applied
	Held
	Withdrawn // the agent no longer shows the card that was held
)

// Pending is a card that waits for an operator.
type Pending struct {
	// Digest names exactly this card, to Approve or Reject.
	Digest       string       `json:"digest"`
	Since        time.Time    `json:"since"`
	Verification Verification `json:"verification"`
	Critical     bool         `json:"critical"`
	Changes      Diff         `json:"changes"`
}

// Pending returns the change that is held, or nil.
func (p *Pin) Pending() *Pending {
	state := p.state.Load()
	if state.Pending == nil {
		return nil
	}
	changes := diffOf(state.Accepted, state.Pending)
	return &Pending{state.Pending.Digest(), state.Since, state.Pending.Verification, changes.Critical(), changes}
}

// Observe takes the verified card that the agent shows now. A change is applied if
// follow is set, and otherwise held. Those two outcomes come with their diff.
func (p *Pin) Observe(ctx context.Context, shown *VerifiedCard, follow bool) (Outcome, Diff, error) {
	var (
		outcome Outcome
		before  *VerifiedCard
	)
	err := p.update(ctx, func(state *pinState) (changed bool, _ error) {
		before = state.Accepted
		if state.inherited && shown.Matches(before) { // it has the addresses of another instance
			state.Accepted = shown
		}
		outcome, changed = state.observe(shown, follow)
		return changed || state.inherited, nil
	})
	switch {
	case err != nil:
		return Unchanged, nil, err
	case outcome == Applied || outcome == Held:
		return outcome, diffOf(before, shown), nil
	default:
		return outcome, nil, nil
	}
}

func (s *pinState) observe(shown *VerifiedCard, follow bool) (_ Outcome, changed bool) {
	switch accepted := s.Accepted; {
	case accepted == nil:
		s.accept(shown)
		return Pinned, true
	case shown.restates(accepted):
		// A new key or more proof is stored, and needs no approval.
		changed, s.Accepted = shown.Verification != accepted.Verification, shown
	case follow:
		s.accept(shown)
		return Applied, true
	case slices.Contains(s.Rejected, shown.Digest()):
	case s.Pending != nil && s.Pending.Digest() == shown.Digest():
		return Unchanged, false
	default:
		s.hold(shown)
		return Held, true
	}
	if s.Pending == nil {
		return Unchanged, changed
	}
	s.accept(s.Accepted)
	return Withdrawn, true
}

func (s *pinState) hold(shown *VerifiedCard) { s.Pending, s.Since = shown, time.Now().UTC() }

// accept leaves nothing pending.
func (s *pinState) accept(verified *VerifiedCard) {
	if s.Accepted != nil && s.Accepted != verified {
		s.Former = s.Accepted.identity()
	}
	if s.Accepted != verified {
		s.AcceptedAt = time.Now().UTC()
	}
	s.Accepted, s.Pending, s.Since = verified, nil, time.Time{}
}

// Approve puts the pending card in force, if digest is still its own.
func (p *Pin) Approve(ctx context.Context, digest string) error {
	return p.resolve(ctx, digest, func(state *pinState) { state.accept(state.Pending) })
}

// Reject discards the pending card, if digest is still its own. That card is never held again.
func (p *Pin) Reject(ctx context.Context, digest string) error {
	return p.resolve(ctx, digest, func(state *pinState) {
		state.Rejected = append(slices.Clip(state.Rejected), digest, state.Pending.identity())
		state.accept(state.Accepted)
	})
}

func (p *Pin) resolve(ctx context.Context, digest string, decide func(*pinState)) error {
	return p.update(ctx, func(state *pinState) (bool, error) {
		if state.Pending == nil {
			return false, ErrNothingPending
		}
		if state.Pending.Digest() != digest {
			return false, ErrSuperseded
		}
		decide(state)
		return true, nil
	})
}
