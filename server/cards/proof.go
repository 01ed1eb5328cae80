package cards

import (
	"context"
	"errors"

	"github.com/sentinel/sentinel/server/jose"
)

// signature is one of a card's, with an acceptable header.
type signature struct {
	*jose.Signed
	header jose.Header
	forms  []form // what it may cover, from the most
}

// proof is a signature that holds.
type proof struct {
	signature
	form   form
	keySet string
}

// trustedProofs tries the keys at hand, and asks for newer ones only if none of those will do.
func (v *Verifier) trustedProofs(ctx context.Context, signatures []signature, result *checked) (proofs []proof) {
	type attempt struct {
		signature
		keySource
	}
	var attempts []attempt
	for _, s := range signatures {
		for _, source := range v.anchors.sources {
			attempts = append(attempts, attempt{s, source})
		}
		if s.header.KeySetURL == "" {
			continue
		}
		if source, err := v.namedSource(s.header.KeySetURL); err == nil {
			attempts = append(attempts, attempt{s, source})
		} else {
			result.suspect(err)
		}
	}
	try := func(a attempt, keys jose.KeySet) error {
		covered, err := a.verify(keys)
		if err == nil {
			proofs = append(proofs, proof{a.signature, covered, a.name})
		}
		return err
	}
	for _, a := range attempts {
		_ = try(a, a.Known(ctx)) // a failure counts only against fresh keys
	}
	if len(proofs) > 0 {
		return proofs
	}
	for _, a := range attempts {
		err := a.Try(ctx, func(keys jose.KeySet) error { return try(a, keys) })
		// With no key id, a signature by the card's own key makes no claim to be a trusted one.
		if err != nil && (a.header.KeyID != "" || len(ownProofs([]signature{a.signature}, &checked{})) == 0) {
			result.suspect(err)
		}
	}
	if len(signatures) > 0 {
		result.suspect(jose.ErrUnknownKey)
	}
	return proofs
}

// suspect notes why a signature is not trusted. A wrong signature replaces any other cause, and otherwise the first stays.
func (c *checked) suspect(err error) {
	if c.doubt == nil || errors.Is(err, jose.ErrSignature) {
		c.doubt = err
	}
}

// ownProofs tries the keys that the signatures carry.
func ownProofs(signatures []signature, result *checked) (proofs []proof) {
	for _, s := range signatures {
		if s.header.Key == nil {
			continue
		}
		keys, _ := jose.ParseKeySet(encode(object{"keys": []any{s.header.Key}})) // a set without keys verifies nothing
		if covered, err := s.verify(keys); err == nil {
			proofs = append(proofs, proof{signature: s, form: covered})
		} else {
			result.doubt = errors.New("the signature fails against the key that the card carries")
		}
	}
	return proofs
}

func (s signature) verify(keys jose.KeySet) (form, error) {
	for _, f := range s.forms {
		if _, err := keys.Verify(s.Over(f.payload)); !errors.Is(err, jose.ErrSignature) {
			return f, err
		}
	}
	return form{}, jose.ErrSignature
}
