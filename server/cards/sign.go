package cards

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/maypok86/otter/v2"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/jose"
)

// KeySetPath is where the gateway publishes its public keys.
const KeySetPath = "/.well-known/jwks.json"

const signedCacheBytes = 32 << 20

// Signer signs the cards that the gateway serves. A nil one leaves them as they are.
type Signer struct {
	key    *jose.PrivateKey
	header map[string]string
	signed *otter.Cache[[sha256.Size]byte, []byte]
}

// NewSigner reads card.signing_key, and returns nil if there is none.
func NewSigner(cfg *config.Config) (*Signer, error) {
	key, err := cfg.Card.Key()
	if err != nil {
		return nil, fmt.Errorf("card.signing_key: %w", err)
	}
	if key == nil {
		return nil, nil
	}
	signed, err := otter.New(&otter.Options[[sha256.Size]byte, []byte]{
		MaximumWeight: signedCacheBytes,
		Weigher:       func(_ [sha256.Size]byte, card []byte) uint32 { return uint32(len(card)) }, //nolint:gosec // a card is a few megabytes at most
	})
	return &Signer{key, map[string]string{"typ": "JOSE", "jku": cfg.ExternalURL + KeySetPath}, signed}, err
}

// Keys lists the keys whose public halves callers need.
func (s *Signer) Keys() []*jose.PrivateKey {
	if s == nil {
		return nil
	}
	return []*jose.PrivateKey{s.key}
}

// Sign adds a signature for each form in which the card differs, since verifiers
// disagree about what is signed. The same card is signed once. The result is read-only.
func (s *Signer) Sign(unsigned []byte) ([]byte, error) {
	if s == nil {
		return unsigned, nil
	}
	digest := sha256.Sum256(unsigned)
	if signed, known := s.signed.GetIfPresent(digest); known {
		return signed, nil
	}
	card, err := decode(unsigned)
	if err != nil {
		return nil, err
	}
	var signatures []object
	for _, f := range slices.Backward(signedForms(card)) { // the SDKs complain of each one that they pass over
		protected, signature, err := s.key.Sign(s.header, f.payload)
		if err != nil {
			return nil, fmt.Errorf("sign the card: %w", err)
		}
		signatures = append(signatures, object{"protected": protected, "signature": signature})
	}
	card["signatures"] = signatures
	signed, _ := s.signed.SetIfAbsent(digest, encode(card))
	return signed, nil
}
