package safetext

import (
	"fmt"
	"io"
	"net/url"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestCutKeepsWholeCharactersAndSaysThatItCut(t *testing.T) {
	for text, want := range map[string]string{"": "", "abcd": "abcd", "abcde": "abcd…", "abcé": "abc…"} {
		h.Equal(t, text, Cut(text, 4), want)
	}
}

func TestWhatAReaderCannotSeeIsHidden(t *testing.T) {
	for r, want := range map[rune]bool{'a': false, ' ': false, 'é': false, '\x1b': true, '\u202e': true, '\ufe0f': true, '\u3164': true} {
		h.Equal(t, fmt.Sprintf("%U", r), IsHidden(r), want)
	}
}

func TestEscapeSpellsHiddenCharactersAsJSONDoes(t *testing.T) {
	h.Equal(t, "text", Escape("é\u202e\U000e0041", IsHidden), `é\u202e\udb40\udc41`)
}

func TestAnErrorLosesItsURL(t *testing.T) {
	failure := fmt.Errorf("post: %w", &url.Error{Op: "Post", URL: "https://hooks.example/?token=secret", Err: io.EOF})
	h.Equal(t, "error", WithoutURL(failure).Error(), "EOF")
}
