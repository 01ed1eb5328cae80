package catalog

import (
	"strings"
	"unicode"
)

// Shorten makes a stranger's text one line of at most so many characters, with none that is invisible or turns the line around.
func Shorten(text string, most int) string {
	visible := strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case !unicode.IsPrint(r) || unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector):
			return -1
		default:
			return r
		}
	}, text)
	line := []rune(strings.Join(strings.Fields(visible), " "))
	if len(line) > most {
		return string(line[:most-1]) + "…"
	}
	return string(line)
}
