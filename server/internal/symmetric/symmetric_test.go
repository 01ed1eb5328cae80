package symmetric

import (
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestWhatAnEarlierReleaseSealedOpensOnlyWithItsKeyAndLabel(t *testing.T) {
	const sealed = "1RXdKMIHJLyNJ-Mcp3XhaJTbGJCwE49kprGmqANsRvBufq8"
	opened := func(secret, purpose, label, sealed string) (value string) {
		c, err := DeriveCipher([]byte(secret), purpose)
		h.Must(t, err)
		if !c.OpenJSON(label, sealed, &value) {
			return "nothing"
		}
		return value
	}
	h.Equal(t, "as it was", opened("secret", "sentinel session", "cookie", sealed), "hello")
	h.Equal(t, "another secret", opened("other", "sentinel session", "cookie", sealed), "nothing")
	h.Equal(t, "another purpose", opened("secret", "sentinel chain", "cookie", sealed), "nothing")
	h.Equal(t, "another label", opened("secret", "sentinel session", "page", sealed), "nothing")
	h.Equal(t, "cut short", opened("secret", "sentinel session", "cookie", sealed[:len(sealed)-4]), "nothing")
}

func TestEachSealingHasItsOwnNonce(t *testing.T) {
	c := NewCipher([KeySize]byte{1})
	first, second := c.SealJSON("", 7), c.SealJSON("", 7)
	var value int
	h.Equal(t, "they are the same", first == second, false)
	h.Equal(t, "it opens", c.OpenJSON("", second, &value) && value == 7, true)
}

// This is test case 2 of RFC 4231.
func TestASignatureCoversItsPartsAsOneText(t *testing.T) {
	h.Equal(t, "signature", Signature([]byte("Jefe"), []byte("what do ya want "), []byte("for nothing?")),
		"sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843")
}
