package detect

import (
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// What decode returns in the place of a character.
const (
	invisible rune = -1 - iota
	// invalid is a byte that is not UTF-8. It becomes 0xFF, which cannot join its neighbours in a character.
	invalid
	// incomplete is a character or an escape whose end has not come yet.
	incomplete
)

// normalise sets the text that detectors read: escapes decoded, invisible characters dropped, and look-alikes as ASCII.
func (sc *scan) normalise(behind, raw []byte, open bool) {
	sc.raw, sc.from, sc.whole, sc.changed = raw, len(behind), len(raw), false
	sc.buffer, sc.digitMap = append(sc.buffer[:0], behind...), sc.digitMap[:0]
	copied := 0
	for i := skipPlain(raw, 0); i < len(raw); i = skipPlain(raw, i) {
		r, size, same := decode(raw[i:], open)
		if r == incomplete {
			sc.whole = i
			break
		}
		if !same {
			sc.buffer = appendChar(append(sc.buffer, raw[copied:i]...), r)
			copied, sc.changed = i+size, true
		}
		i += size
	}
	if !sc.changed && len(behind) == 0 {
		sc.text = raw[:sc.whole]
		return
	}
	sc.buffer = append(sc.buffer, raw[copied:sc.whole]...)
	sc.text = sc.buffer
}

// skipPlain returns the offset of the next byte that is a backslash or not ASCII.
func skipPlain(raw []byte, i int) int {
	for ; i+8 <= len(raw); i += 8 {
		if w := eightBytes(raw, i); w&highBits != 0 || hasByte(w, '\\') {
			break
		}
	}
	for i < len(raw) && raw[i] < utf8.RuneSelf && raw[i] != '\\' {
		i++
	}
	return i
}

func appendChar(out []byte, r rune) []byte {
	switch r {
	case invisible:
		return out
	case invalid:
		return append(out, 0xFF)
	}
	return utf8.AppendRune(out, r)
}

// decode reads one character. It is the same if its normal form is the bytes that it was read from.
func decode(raw []byte, open bool) (r rune, size int, same bool) {
	if raw[0] == '\\' {
		r, size = unescape(raw, open)
		return fold(r), size, size == 1
	}
	r, size = utf8.DecodeRune(raw)
	if r == utf8.RuneError && size == 1 {
		if open && !utf8.FullRune(raw) {
			return incomplete, 0, false
		}
		return invalid, 1, false
	}
	folded := fold(r)
	return folded, size, folded == r
}

// unescape reads a JSON escape, or else the backslash alone. \b and \f are left, being likelier in a path than in JSON.
func unescape(raw []byte, open bool) (rune, int) {
	if len(raw) > 1 {
		if i := strings.IndexByte(`nrt/"\`, raw[1]); i >= 0 {
			return rune("\n\r\t/\"\\"[i]), 2
		}
	}
	r := codeUnit(raw)
	switch {
	case r == incomplete && open:
		return incomplete, 0
	case r < 0:
		return '\\', 1
	case !utf16.IsSurrogate(r):
		return r, 6
	}
	low := codeUnit(raw[6:])
	if low == incomplete && open {
		return incomplete, 0
	}
	if pair := utf16.DecodeRune(r, low); pair != utf8.RuneError {
		return pair, 12
	}
	return utf8.RuneError, 6
}

// codeUnit reads \uXXXX.
func codeUnit(raw []byte) (r rune) {
	if n := min(2, len(raw)); string(raw[:n]) != `\u`[:n] {
		return invalid
	}
	for i := 2; i < 6; i++ {
		switch {
		case i >= len(raw):
			return incomplete
		case digit.has(raw[i]):
			r = r<<4 | rune(raw[i]-'0')
		case hex.has(raw[i]):
			r = r<<4 | rune((raw[i]|0x20)-'a'+10)
		default:
			return invalid
		}
	}
	return r
}

// fold returns the ASCII character that r is a form of, or invisible, or r.
func fold(r rune) rune {
	switch {
	case r < 0xA0, 0xC0 <= r && r < 0x34F, 0x3400 <= r && r < 0xFE00: // Latin and most of CJK need no table
		return r
	case 0xFF01 <= r && r <= 0xFF5E: // full-width
		return r - 0xFF01 + '!'
	case 0x1D7CE <= r && r <= 0x1D7FF: // mathematical digits
		return '0' + (r-0x1D7CE)%10
	case 0x2010 <= r && r <= 0x2015, r == 0x2212, r == 0xFE58, r == 0xFE63:
		return '-'
	case r == 0xFE6B:
		return '@'
	case 0x370 <= r && r < 0x600, 0x3001 <= r && r < 0x3164: // nor do Greek, Cyrillic and kana
		return r
	case unicode.Is(unicode.Zs, r):
		return ' '
	case unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
		return invisible
	}
	return r
}

// cursor turns offsets in the normalised text into raw ones. It only moves forward.
// Reading the text again costs less than a table would, because most texts have no match.
type cursor struct {
	sc          *scan
	normal, raw int
}

func (sc *scan) cursor() cursor { return cursor{sc: sc, normal: sc.from} }

// endOf is the raw offset just after the character that ends at i.
func (c *cursor) endOf(i int) int {
	if !c.sc.changed {
		return i - c.sc.from
	}
	for c.normal < i {
		r, size, _ := decode(c.sc.raw[c.raw:c.sc.whole], false)
		c.raw += size
		if r != invisible {
			c.normal += max(1, utf8.RuneLen(r))
		}
	}
	return c.raw
}

// startOf is the raw offset of the character at i, past any invisible ones before it.
func (c *cursor) startOf(i int) int {
	if !c.sc.changed {
		return i - c.sc.from
	}
	for c.endOf(i); c.raw < c.sc.whole; {
		r, size, _ := decode(c.sc.raw[c.raw:c.sc.whole], false)
		if r != invisible {
			break
		}
		c.raw += size
	}
	return c.raw
}
