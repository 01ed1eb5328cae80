package detect

import "encoding/binary"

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

// nextNumber returns where the next run of digits starts at or after i, or the length of the text.
func (sc *scan) nextNumber(i int) int {
	text := sc.text
	for ; i < len(text); i++ {
		for i+8 <= len(text) && !hasDigit(binary.LittleEndian.Uint64(text[i:])) {
			i += 8
		}
		for i < len(text) && text[i]-'0' > 9 {
			i++
		}
		if i < len(text) && (i == 0 || text[i-1]-'0' > 9) {
			return i
		}
	}
	return len(text)
}

const (
	eachByte = 0x0101010101010101
	highBits = 0x80 * eachByte
)

// hasDigit tests eight bytes at once. After the XOR a digit is below 10, so only then does the subtraction borrow.
func hasDigit(w uint64) bool {
	w ^= '0' * eachByte
	return (w-10*eachByte)&^w&highBits != 0
}
