package detect

import (
	"encoding/binary"
)

// class is a set of ASCII bytes.
type class uint16

const (
	digit class = 1 << iota
	upper
	lower
	hexLetter
	dash
	underscore
	dot
	slash
	plus
	equals
	space
	lineBreak
	// other is every byte that is in none of the above, but for 0, which stands for the end of the text.
	other

	letter    = upper | lower
	alnum     = letter | digit
	hex       = digit | hexLetter
	urlSafe   = alnum | dash | underscore
	base64    = alnum | plus | slash | equals
	separator = space | dash
	token     = urlSafe | base64 | dot
)

var classes = func() (table [256]class) {
	for i := 1; i < len(table); i++ {
		table[i] = other
	}
	for of, members := range map[class]string{
		digit: "0123456789", upper | hexLetter: "ABCDEF", lower | hexLetter: "abcdef",
		upper: "GHIJKLMNOPQRSTUVWXYZ", lower: "ghijklmnopqrstuvwxyz",
		dash: "-", underscore: "_", dot: ".", slash: "/", plus: "+", equals: "=", space: " \t", lineBreak: "\r\n",
	} {
		for _, b := range []byte(members) {
			table[b] = of
		}
	}
	return table
}()

func (c class) has(b byte) bool { return classes[b]&c != 0 }

// classesIn is the union of the classes of a text's bytes.
func classesIn(text []byte) (seen class) {
	for _, b := range text {
		seen |= classes[b]
	}
	return seen
}

// The searches test eight bytes at once.
const (
	eachByte = 0x0101010101010101
	highBits = 0x80 * eachByte
)

func eightBytes(text []byte, i int) uint64 { return binary.LittleEndian.Uint64(text[i : i+8]) }

// below is 0 if no byte of w is less than limit. Otherwise its lowest bit is in the first that is.
func below(w, limit uint64) uint64 { return (w - limit*eachByte) &^ w & highBits }

func hasByte(w, b uint64) bool { return below(w^b*eachByte, 1) != 0 }
