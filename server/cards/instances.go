package cards

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// Inherit takes over what former has, if that accepted its card later. It is stored with the next card that is observed.
func (p *Pin) Inherit(former *Pin) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own, next := p.state.Load(), *former.state.Load()
	if next.Accepted != nil && (own.Accepted == nil || next.AcceptedAt.After(own.AcceptedAt)) {
		next.revision, next.inherited = own.revision, true
		p.state.Store(&next)
	}
}

// ObserveAll is Observe for the cards of an agent's instances, of which there is at least one. Cards that differ only in
// their own addresses count as one. A change is held as soon as one instance shows it. With follow, it is applied once
// none shows the accepted card. The card that is returned is the one that the outcome is about.
func (p *Pin) ObserveAll(ctx context.Context, shown []*VerifiedCard, follow bool) (outcome Outcome, about *VerifiedCard, _ Diff, _ error) {
	var before *VerifiedCard
	err := p.update(ctx, func(state *pinState) (changed bool, _ error) {
		was := *state
		outcome = state.observeAll(shown, follow)
		before, about = was.Accepted, cmp.Or(state.Pending, state.Accepted)
		return outcome != Unchanged || state.Accepted != was.Accepted || state.Former != was.Former || was.inherited, nil
	})
	switch {
	case err != nil:
		return Unchanged, shown[0], nil, err
	case outcome == Applied || outcome == Held:
		return outcome, about, diffOf(before, about), nil
	default:
		return outcome, about, nil, nil
	}
}

func (s *pinState) observeAll(shown []*VerifiedCard, follow bool) Outcome {
	if s.Accepted == nil {
		s.accept(shown[0])
		return Pinned
	}
	var same, changed []*VerifiedCard
	for _, card := range shown {
		if card.Matches(s.Accepted) {
			same = append(same, card)
		} else {
			changed = append(changed, card)
		}
	}
	if len(same) == 0 && follow {
		s.accept(changed[0])
		return Applied
	}
	if len(changed) == 0 {
		s.Former = ""
	}
	changed = slices.DeleteFunc(changed, func(card *VerifiedCard) bool {
		id := card.identity()
		awaitsUpgrade := len(same) > 0 && id == s.Former
		return follow || awaitsUpgrade || slices.Contains(s.Rejected, id) || slices.Contains(s.Rejected, card.Digest())
	})
	s.noteProof(same)
	switch {
	case len(changed) == 0 && s.Pending == nil:
		return Unchanged
	case len(changed) == 0:
		s.accept(s.Accepted)
		return Withdrawn
	case s.Pending != nil && slices.ContainsFunc(changed, func(card *VerifiedCard) bool { return card.identity() == s.Pending.identity() }):
		return Unchanged
	default:
		s.hold(changed[0])
		return Held
	}
}

// noteProof takes up a new key or more proof, once no instance shows the accepted card as it was verified.
func (s *pinState) noteProof(same []*VerifiedCard) {
	var least *VerifiedCard
	for _, card := range same {
		if card.Verification == s.Accepted.Verification {
			return
		}
		if least == nil || card.Verification.Trust.below(least.Verification.Trust) {
			least = card
		}
	}
	s.Accepted = cmp.Or(least, s.Accepted)
}

// Matches reports whether an instance's card says nothing that accepted did not, apart from its own addresses.
func (c *VerifiedCard) Matches(accepted *VerifiedCard) bool {
	return c.restates(accepted) || !c.Verification.Trust.below(accepted.Verification.Trust) && c.contentAnywhere() == accepted.contentAnywhere()
}

// identity is Digest, but the same for every instance.
func (c *VerifiedCard) identity() string { return digestOf(c.contentAnywhere(), c.Verification.Trust) }

func (c *VerifiedCard) contentAnywhere() string {
	return digestOf(withoutAddresses(c.Current), withoutAddresses(c.legacyDocument()))
}

// withoutAddresses blanks where a card takes calls, and that origin in the links to its icon and its documentation.
func withoutAddresses(document []byte) object {
	card, _ := decode(document) // a verified card has been parsed
	var origins []string
	blank := func(holder object) {
		if address, ok := holder["url"].(string); ok {
			if u, err := url.Parse(address); err == nil && u.Host != "" {
				origins = append(origins, u.Scheme+"://"+u.Host+"/")
			}
			holder["url"] = ""
		}
	}
	blank(card)
	for name, value := range card {
		if folded := jsontree.Fold(name); folded == "supportedinterfaces" || folded == "additionalinterfaces" {
			for _, entry := range listOf(value) {
				blank(objectOf(entry))
			}
		}
	}
	for _, name := range []string{"iconUrl", "documentationUrl"} {
		link, _ := card[name].(string)
		for _, origin := range origins {
			if path, own := strings.CutPrefix(link, origin); own {
				card[name] = path
			}
		}
	}
	return card
}
