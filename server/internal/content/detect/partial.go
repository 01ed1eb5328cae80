package detect

import "bytes"

// This file judges values whose start is out of sight: after the bound on held text, and in a resumed text.

// rest is how a value goes on. A positive one is the class of its bytes. Tails store it, so the numbers must not change.
type rest int

const (
	restKey rest = -1 - iota
	restDigits
	restIBAN
	restJWT

	restWord = rest(token | other)
)

// continueValue matches the rest of a value at the start of the text.
func (sc *scan) continueValue(how rest) {
	end, resume := sc.from, len(sc.text)
	switch how {
	case restKey:
		end, resume = sc.keyBody(sc.from)
	case restDigits:
		end, _ = sc.groups(digit)
	case restIBAN:
		end, _ = sc.groups(digit | upper)
	case restJWT:
		end = sc.trimDots(sc.run(end, urlSafe|dot))
	default:
		end = sc.run(end, class(how&0xFFFF))
	}
	if sc.readPastEnd && sc.open {
		// This hold replaces any other at the same start, so that the value keeps its one mask.
		if sc.from < len(sc.text) {
			sc.hold = hold{span: span{detector: sc.current, start: sc.from, end: resume}, rest: how}
		}
	} else if end > sc.from {
		sc.add(span{detector: sc.current, start: sc.from, end: end, continued: true})
	}
}

// groups reads groups of a class with single separators from the start of the text, as far as an IBAN could reach.
// It returns the end of the last, and how many digits they have.
func (sc *scan) groups(of class) (end, digits int) {
	end = sc.from
	for i := end; i < sc.from+2*longestIBAN; {
		if separator.has(sc.at(i)) {
			i++
		}
		next := sc.runUpTo(i, of, longestIBAN)
		// A capital that starts a word is no group.
		if next == i || upper.has(sc.text[next-1]) && lower.has(sc.at(next)) && next == i+1 {
			break
		}
		for ; i < next; i++ {
			if digit.has(sc.text[i]) {
				digits++
			}
		}
		end = next
	}
	return end, digits
}

// harmlessDigits is how many digits of a number may show, as on a receipt.
const harmlessDigits = 4

func digitsHead(sc *scan) int { return sc.groupsHead(digit) }

func ibanHead(sc *scan) int { return sc.groupsHead(digit | upper) }

func (sc *scan) groupsHead(of class) int {
	if end, digits := sc.groups(of); digits > harmlessDigits {
		return end
	}
	return sc.from
}

func emailHead(sc *scan) int {
	at := sc.from
	for at < sc.from+maxLocalPart {
		size := sc.localChar(at)
		if size == 0 {
			break
		}
		at += size
	}
	if sc.at(at) != '@' {
		return sc.from
	}
	return sc.trimDots(sc.runUpTo(at+1, urlSafe|dot, maxDomain))
}

// trimDots leaves the full stop of a sentence out of a word that ends at end.
func (sc *scan) trimDots(end int) int {
	return sc.from + len(bytes.TrimRight(sc.text[sc.from:end], "."))
}

// tokenHead matches a first word that mixes letters with digits, or has capitals within it, or is longer than words are.
func tokenHead(sc *scan) int {
	const shortWord, longWord = 4, 24
	end := sc.trimDots(sc.run(sc.from, token))
	word := sc.text[sc.from:end]
	if len(word) <= shortWord {
		return sc.from
	}
	seen, capitals := classesIn(word), 0
	for i := 1; i < len(word); i++ {
		if upper.has(word[i]) && lower.has(word[i-1]) {
			capitals++
		}
	}
	if len(word) >= longWord || seen&digit != 0 && seen&letter != 0 || capitals > 2 {
		return end
	}
	return sc.from
}

func patternHead(sc *scan) int { return max(tokenHead(sc), digitsHead(sc)) }

// secretHead also matches the lines of a private key: what is left of one line, and then a whole one or the END line.
func secretHead(sc *scan) int {
	lineEnd := sc.run(sc.from, base64)
	next := sc.runUpTo(lineEnd, lineBreak, 2)
	if next > lineEnd {
		next = sc.runUpTo(next, space, 16)
		line := sc.runUpTo(next, base64, 2*keyLine)
		last := sc.runUpTo(line, lineBreak|space, 18)
		if line == next+2*keyLine || sc.has(last, keyEnd) {
			end, resume := sc.keyBody(sc.from)
			if sc.readPastEnd && sc.open {
				sc.holdFrom(sc.from)
				sc.goesOn(sc.from, restKey, resume)
			}
			return max(end, tokenHead(sc))
		}
	}
	return tokenHead(sc)
}
