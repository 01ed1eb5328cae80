package cards

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/cache"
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
	signed *cache.Cache[[]byte]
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
	signed := cache.New(signedCacheBytes, 0, func(_ string, card []byte) int { return len(card) })
	return &Signer{key, map[string]string{"typ": "JOSE", "jku": cfg.ExternalURL + KeySetPath}, signed}, nil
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
	if signed, known := s.signed.Get(string(digest[:])); known {
		return signed, nil
	}
	card, err := decode(unsigned)
	if err != nil {
		return nil, err
	}
	// With these, a card and its signature would make a JWT that verifies with the gateway's key set.
	maps.DeleteFunc(card, func(name string, _ any) bool { return strings.EqualFold(name, "iss") || strings.EqualFold(name, "aud") })
	var signatures []object
	for _, f := range slices.Backward(signedForms(card)) { // the SDKs complain of each one that they pass over
		protected, signature, err := s.key.Sign(s.header, f.payload)
		if err != nil {
			return nil, fmt.Errorf("sign the card: %w", err)
		}
		signatures = append(signatures, object{"protected": protected, "signature": signature})
	}
	card["signatures"] = signatures
	return s.signed.GetOrSet(string(digest[:]), func() []byte { return encode(card) }), nil
}
