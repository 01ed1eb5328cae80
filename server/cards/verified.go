package cards

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
)

// VerifiedCard is what an agent shows at one time, after verification. It is read-only.
type VerifiedCard = Edition

// Edition is the former name of VerifiedCard. It stays the declared one, because package agents
// returns it, and the check of the Go API would take another name there for a break.
//
// Deprecated: use VerifiedCard.
type Edition struct {
	// Current and Legacy are the cards for callers of 1.0 and of 0.3. Most agents have one for both.
	Current json.RawMessage `json:"current"`
	Legacy  json.RawMessage `json:"legacy,omitempty"`

	Verification Verification `json:"verification"`
	// Content is a digest of the cards, and Source one of what the agent sent, less its signatures.
	Content string `json:"content"`
	Source  string `json:"source"`
	// Doubt says why a signature that the card has is not trusted.
	Doubt error `json:"-"`

	current, legacy *a2a.Card
	interfaces      []a2a.Interface
}

// Verify reads an agent's answers to callers of 1.0 and of 0.3; legacy is nil if it has one for both.
func (v *Verifier) Verify(ctx context.Context, current, legacy []byte) (*VerifiedCard, error) {
	main, err := v.check(ctx, current)
	if err != nil {
		return nil, err
	}
	forLegacy, sources := main.forVersion(a2a.V03), []any{main.source}
	if legacy != nil {
		// An SDK's 0.3 mode copies the 1.0 card's signature onto a translation, where it fails or
		// covers no address. A 0.3 card that is less proven than the 1.0 one is derived from that.
		other, err := v.check(ctx, legacy)
		if err != nil && (main.Trust == Unsigned || !errors.Is(err, ErrRefused)) {
			return nil, err
		}
		if err == nil && (main.Trust == Unsigned || !other.Trust.below(main.Trust) && other.card["url"] != nil) {
			forLegacy = other.forVersion(a2a.V03)
		}
		sources = append(sources, other.source)
	}
	verified := &VerifiedCard{Current: encode(main.card), Verification: main.Verification, Source: digestOf(sources...), Doubt: main.doubt}
	if encoded := encode(forLegacy); !slices.Equal(encoded, verified.Current) {
		verified.Legacy = encoded
	}
	verified.Content = digestOf(verified.Current, verified.Legacy)
	if err := verified.parse(); err != nil {
		return nil, err
	}
	return verified, nil
}

// VerifyExtended reads the extended card that an agent gave a caller of version.
func (v *Verifier) VerifyExtended(ctx context.Context, body []byte, version a2a.Version) (*a2a.Card, error) {
	result, err := v.check(ctx, body)
	if err != nil {
		return nil, err
	}
	return a2a.ParseCard(encode(result.forVersion(version)))
}

func (c *checked) forVersion(version a2a.Version) object {
	if version == a2a.V03 && c.Trust != Unsigned {
		return asLegacy(c.card)
	}
	return c.card
}

func (c *VerifiedCard) parse() (err error) {
	if c.current, err = a2a.ParseCard(c.Current); err != nil {
		return err
	}
	c.legacy, c.interfaces = c.current, c.current.Interfaces()
	if c.Legacy == nil {
		return nil
	}
	if c.legacy, err = a2a.ParseCard(c.Legacy); err != nil {
		return err
	}
	c.interfaces = append(c.interfaces, c.legacy.Interfaces()...)
	return nil
}

// Card returns the card for callers of version.
func (c *VerifiedCard) Card(version a2a.Version) *a2a.Card {
	if version == a2a.V03 {
		return c.legacy
	}
	return c.current
}

// Interfaces lists where the agent takes calls, in its order of preference.
func (c *VerifiedCard) Interfaces() []a2a.Interface { return c.interfaces }

// Digest names the verified card: its content, and how far it is trusted.
func (c *VerifiedCard) Digest() string { return digestOf(c.Content, c.Verification.Trust) }

// restates reports whether e says nothing that accepted did not: it has the same
// cards and no less proof, or it is the same document with more proof.
func (c *VerifiedCard) restates(accepted *VerifiedCard) bool {
	now, before := c.Verification.Trust, accepted.Verification.Trust
	return c.Content == accepted.Content && !now.below(before) || c.Source == accepted.Source && before.below(now) && now == Trusted
}
