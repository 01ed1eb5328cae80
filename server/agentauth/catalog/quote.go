package catalog

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// quote writes a client's string for a person who approves it. A word stays as it is written, such as José,
// unless it could pass for another. Then all in it that is not ASCII is spelt out.
func quote(text string) string {
	words := strings.Split(text, " ")
	for i, word := range words {
		quoted := strconv.QuoteToASCII(word)
		if isPlain(word) {
			quoted = strconv.Quote(word)
		}
		words[i] = quoted[1 : len(quoted)-1]
	}
	return `"` + strings.Join(words, " ") + `"`
}

func isPlain(word string) bool {
	const likeLatin = "аеорсухіјѕԁӏԛԝһүьгпкАВЕКМНОРСТХУІЈЅӀԚԜҮαορυχικνγϲϳΑΒΕΖΗΙΚΜΝΟΡΤΥΧօսոհցՕՍ"
	var latin, foreign, distinct bool
	for _, r := range word {
		switch {
		case r < utf8.RuneSelf:
			latin = latin || unicode.IsLetter(r)
		case unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector):
			return false
		case unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Sc), r == 'ー':
		case isAccented(r):
			latin = true
		case unicode.In(r, unicode.Latin, unicode.Common, unicode.Inherited, unicode.Cherokee, unicode.Lisu, unicode.Coptic), !unicode.In(r, unicode.L, unicode.M):
			return false
		default:
			foreign, distinct = true, distinct || !strings.ContainsRune(likeLatin, r)
		}
	}
	return norm.NFKC.IsNormalString(word) && (!foreign || distinct && !latin)
}

// isAccented reports whether r is a Latin letter that anyone can tell from those of ASCII.
func isAccented(r rune) bool {
	return unicode.IsLetter(r) && norm.NFD.String(string(r))[0] < utf8.RuneSelf || strings.ContainsRune("ßæøđłþðœ", unicode.ToLower(r))
}
