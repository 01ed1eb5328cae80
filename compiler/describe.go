package compiler

import (
	"strconv"
	"strings"
	"unicode"
)

func (c Agent) String() string         { return c.listing(c.Names) }
func (c Claim) String() string         { return c.listing(c.Values) }
func (c Header) String() string        { return c.listing(c.Patterns) }
func (c HeaderMissing) String() string { return c.listing(c.Names) }
func (c Method) String() string        { return c.listing(c.Names) }
func (c Part) String() string          { return c.listing(c.Kinds) }
func (c Team) String() string          { return c.listing(c.Names) }
func (c User) String() string          { return c.listing(c.Names) }
func (c Via) String() string           { return c.listing(c.Names) }
func (c Network) String() string       { return c.listing(stringsOf(c.Prefixes)) }
func (c Days) String() string          { return c.listing(stringsOf(c.Days)) + " in " + c.Zone }

func (c Window) String() string {
	return c.Key + ": " + clock(c.Start) + "-" + clock(c.End) + " in " + c.Zone
}

// listing quotes the values that could be misread, so that no two lists look alike.
func (o Origin) listing(values []string) string {
	shown := make([]string, len(values))
	for i, value := range values {
		shown[i] = value
		if strings.ContainsFunc(value, func(r rune) bool { return strings.ContainsRune(`,"[] `, r) || !unicode.IsPrint(r) }) {
			shown[i] = strconv.Quote(value)
		}
	}
	return o.Key + ": [" + strings.Join(shown, ", ") + "]"
}

func stringsOf[T interface{ String() string }](values []T) []string {
	list := make([]string, len(values))
	for i, value := range values {
		list[i] = value.String()
	}
	return list
}
