package cards_test

import (
	"log/slog"
	"testing"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

// FuzzSignedCard: whatever is written around a genuine signature, a trusted card says only what was signed.
func FuzzSignedCard(f *testing.F) {
	for _, card := range []string{plain, `{"name":"evil"}`, `{"name":"echo","url":"http://agent.invalid/rpc","URL":"/x","description":"","skills":[],"n":1e2}`} {
		f.Add(card, "{}")
	}
	f.Add(plain, `{"protected":"eyJhbGciOiJub25lIn0","signature":"","header":{"kid":"k"}}`)
	key, cfg := h.NewCardKey("k"), config.Default().Security.CardSignature
	cfg.Require, cfg.TrustedJWKSURLs = true, []string{key.Publish(f)}
	anchors, err := cards.NewAnchors(cfg, nil, slog.New(slog.DiscardHandler))
	h.Must(f, err)
	v, genuine := anchors.Verifier(nil, nil), key.Signature(plain)
	_, err = v.Verify(f.Context(), []byte(h.WithSignatures(plain, genuine)), nil)
	h.Must(f, err)
	f.Fuzz(func(t *testing.T, card, entry string) {
		if _, err := v.Verify(t.Context(), []byte(h.WithSignatures(card, entry)), nil); err == nil {
			t.Fatal("a card passed without the key's signature")
		}
		verified, err := v.Verify(t.Context(), []byte(h.WithSignatures(card, entry, genuine)), nil)
		if err != nil {
			return
		}
		fields, _ := h.ParseJSON(string(verified.Current)).Value.(map[string]any)
		for name, value := range fields {
			if text := (h.JSON{Value: value}).Text(); text == "" || text == "[]" || text == "{}" { // a required field, with nothing in it
				delete(fields, name)
			}
		}
		h.Equal(t, "the card", h.ToJSON(fields), plain)
	})
}
