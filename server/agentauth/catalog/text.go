package catalog

import (
	"strings"
	"unicode"

	"github.com/sentinel/sentinel/server/internal/safetext"
)

// Shorten makes a stranger's text one line of at most so many characters, with none that is invisible or changes the text's direction.
func Shorten(text string, most int) string {
	visible := strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case safetext.IsHidden(r):
			return -1
		default:
			return r
		}
	}, text)
	line := []rune(strings.Join(strings.Fields(visible), " "))
	if len(line) > most {
		return string(line[:most-1]) + safetext.CutMark
	}
	return string(line)
}
