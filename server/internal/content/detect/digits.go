package detect

import (
	"math/bits"
	"slices"
)

// digitMap has a bit for each byte of a text that is a digit, and a spare word at its end.
// The detectors of numbers share it, and rule out most numbers by how few digits follow.
type digitMap []uint64

// digits maps the text when it is first asked for.
func (sc *scan) digits() digitMap {
	if len(sc.digitMap) > 0 {
		return sc.digitMap
	}
	words := len(sc.text)/64 + 2
	sc.digitMap = slices.Grow(sc.digitMap, words)[:words]
	clear(sc.digitMap)
	text, mapped, i := sc.text, sc.digitMap, 0
	for ; i+8 <= len(text); i += 8 {
		w := eightBytes(text, i) ^ '0'*eachByte
		found := ^((w&^highBits + (0x80-10)*eachByte) | w) & highBits // the high bit of each byte that is less than 10
		mapped[i/64] |= (found >> 7 * 0x0102040810204080 >> 56) << (i % 64)
	}
	for ; i < len(text); i++ {
		if digit.has(text[i]) {
			mapped[i/64] |= 1 << (i % 64)
		}
	}
	return mapped
}

// count is how many of the n bytes from i on are digits. N is less than 64.
func (m digitMap) count(i, n int) int {
	return bits.OnesCount64((m[i/64]>>(i%64) | m[i/64+1]<<(64-i%64)) & (1<<n - 1))
}

// nextNumber returns where the next run of digits starts at or after i, or the length of the text.
// It passes over a run unless the first `within` bytes from its start have at least `least` digits, or reach past the end.
func (sc *scan) nextNumber(i, least, within int) int {
	mapped := sc.digits()
	for word := i / 64; word < len(mapped)-1; word++ {
		starts := mapped[word] &^ (mapped[word] << 1)
		if word > 0 {
			starts &^= mapped[word-1] >> 63
		}
		if word == i/64 {
			starts &^= 1<<(i%64) - 1
		}
		for ; starts != 0; starts &= starts - 1 {
			if at := word*64 + bits.TrailingZeros64(starts); at+within > len(sc.text) || mapped.count(at, within) >= least {
				return at
			}
		}
	}
	return len(sc.text)
}
