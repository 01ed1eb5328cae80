package detect

import (
	"bytes"
	"unicode"
	"unicode/utf8"
)

const (
	maxLocalPart = 64
	maxDomain    = 255
)

func findEmails(sc *scan) {
	for at := sc.from; ; at++ {
		next := bytes.IndexByte(sc.text[at:], '@')
		if next < 0 {
			break
		}
		at += next
		if start := sc.localPart(at); start < at && !sc.decide(start, sc.domain(at+1)) {
			return
		}
	}
	if sc.open {
		sc.holdFrom(sc.localPart(len(sc.text)))
	}
}

// localPart returns the start of the part of an address that ends at end, or end if there is none.
func (sc *scan) localPart(end int) int {
	start := end
	for i := end; i > sc.from; {
		_, size := utf8.DecodeLastRune(sc.text[:i])
		if i -= size; i < end-maxLocalPart || sc.localChar(i) == 0 {
			break
		}
		if sc.text[i] == '_' || sc.nameChar(i) > 0 {
			start = i
		}
	}
	return start
}

// localChar returns the size of the character at i if it may stand before the @, or else 0.
func (sc *scan) localChar(i int) int {
	if b := sc.at(i); (dot | dash | underscore | plus).has(b) || b == '%' || b == '\'' {
		return 1
	}
	return sc.nameChar(i)
}

// nameChar returns the size of a digit or a Latin, Greek or Cyrillic letter at i, or else 0.
// Other scripts are left out because several of them put no space between an address and the sentence around it.
func (sc *scan) nameChar(i int) int {
	if b := sc.at(i); alnum.has(b) {
		return 1
	} else if b < utf8.RuneSelf {
		return 0
	}
	if r, size := utf8.DecodeRune(sc.text[i:]); r < 0x530 && unicode.IsLetter(r) {
		return size
	}
	return 0
}

// domain returns the end of the longest domain name that starts at start, or 0.
func (sc *scan) domain(start int) (end int) {
	numbers := 0
	for i, labels := start, 0; ; i, labels = i+1, labels+1 {
		label, lettersEnd := i, i
		for i < start+maxDomain {
			size := sc.nameChar(i)
			if size > 0 && lettersEnd == i && !digit.has(sc.text[i]) {
				lettersEnd += size
			}
			if size == 0 && (i == label || sc.at(i) != '-') {
				break
			}
			i += max(size, 1)
		}
		if i == label {
			return end
		}
		// Two numbers start a version, as in package@1.2.3-rc.final.
		if numbers == labels && digit.has(sc.text[label]) {
			if numbers++; numbers == 2 {
				return 0
			}
		}
		if name := sc.text[label:lettersEnd]; labels > 0 && len(name) >= 2 && !imageSuffix(name) {
			end = lettersEnd
			if string(name) == "xn" { // Punycode
				end = i
			}
		}
		if sc.at(i) != '.' {
			return end
		}
	}
}

// imageSuffix tells logo@2x.png from an address.
func imageSuffix(label []byte) bool {
	switch string(label) {
	case "png", "jpg", "jpeg", "gif", "svg", "webp":
		return true
	}
	return false
}
