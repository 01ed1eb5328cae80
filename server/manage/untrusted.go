package manage

import (
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sentinel/sentinel/server/internal/safetext"
)

// Results hold what callers and agents wrote under a key named "untrusted", cut to these lengths in bytes.
const (
	shortText = 256
	longText  = 2048
)

// cut returns at most limit bytes of text, and a mark if there were more. Line breaks become spaces, and
// what could steer a terminal or hide from a reader becomes U+FFFD. A long text is not kept alive by its cut.
func cut(text string, limit int) string {
	var clean strings.Builder
	for _, r := range text {
		if unicode.IsSpace(r) {
			r = ' '
		} else if safetext.IsHidden(r) {
			r = utf8.RuneError
		}
		if clean.Len()+utf8.RuneLen(r) > limit {
			return clean.String() + safetext.CutMark
		}
		clean.WriteRune(r)
	}
	return clean.String()
}

// cutter cuts a decoded JSON document down to about room bytes.
type cutter struct {
	room    int
	altered bool
}

func (c *cutter) text(text string, limit int) string {
	shown := cut(text, limit)
	c.room -= len(shown)
	c.altered = c.altered || shown != text
	return shown
}

// full also charges for the punctuation of the value that follows.
func (c *cutter) full() bool {
	c.room -= len(`"":,`)
	c.altered = c.altered || c.room < 0
	return c.room < 0
}

func (c *cutter) value(value any) any {
	switch value := value.(type) {
	case string:
		return c.text(value, longText)
	case []any:
		items := []any{}
		for i := 0; i < len(value) && !c.full(); i++ {
			items = append(items, c.value(value[i]))
		}
		return items
	case map[string]any:
		members := map[string]any{}
		for _, name := range slices.Sorted(maps.Keys(value)) {
			if c.full() {
				break
			}
			members[c.text(name, shortText)] = c.value(value[name])
		}
		return members
	default:
		return value
	}
}
