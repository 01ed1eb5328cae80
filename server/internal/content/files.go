package content

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"slices"

	"golang.org/x/text/encoding/unicode"

	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// file is the text of an inline file.
type file struct {
	text []byte
	// encode writes other text as this was written.
	encode func(text []byte) []byte
}

// readFile decodes base64. It reports false for what is not text, which can still be replaced.
func readFile(encoded []byte) (file, bool) {
	toBase64 := func(text []byte) []byte { return base64.StdEncoding.AppendEncode([]byte{}, text) }
	f, alphabet := file{encode: toBase64}, base64.RawStdEncoding
	if bytes.ContainsAny(encoded, "-_") {
		alphabet = base64.RawURLEncoding
	}
	var err error
	if f.text, err = alphabet.AppendDecode(nil, bytes.TrimRight(encoded, "=\r\n")); err != nil {
		return f, false
	}
	if order, marked := byteOrder(f.text); marked {
		utf16 := unicode.UTF16(order, unicode.UseBOM)
		f.text, _ = utf16.NewDecoder().Bytes(f.text) // both mend what they cannot convert
		f.encode = func(text []byte) []byte {
			text, _ = utf16.NewEncoder().Bytes(text)
			return toBase64(text)
		}
	}
	return f, isText(f.text)
}

func byteOrder(text []byte) (order unicode.Endianness, marked bool) {
	if bytes.HasPrefix(text, []byte{0xFF, 0xFE}) {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, bytes.HasPrefix(text, []byte{0xFE, 0xFF})
}

// isText takes any encoding that agrees with ASCII. A PDF may look like one, and hides its words all the same.
func isText(content []byte) bool {
	const escape = 0x1B
	isControl := func(b byte) bool { return b < ' ' && (b < '\t' || b > '\r') && b != escape }
	return !bytes.HasPrefix(content, []byte("%PDF-")) && !slices.ContainsFunc(content, isControl)
}

// inner returns the file within one that is all base64 itself, as the Python SDK sends every file in 0.3's proto.
// A short word may be base64 by chance, so only a long one counts as a file that is not text.
func (f file) inner() (inner file, isNested, readable bool) {
	const long = 128
	if len(f.text) == 0 || len(f.text)%4 != 0 || bytes.ContainsAny(f.text, "-_\r\n") {
		return file{}, false, false
	}
	inner, readable = readFile(f.text)
	if len(inner.text) < len(f.text)/4*3-2 && !readable {
		return file{}, false, false
	}
	own := inner.encode
	inner.encode = func(text []byte) []byte { return f.encode(own(text)) }
	return inner, readable || len(f.text) >= long, readable
}

// maskFile returns the file in base64 again, or nil if it needs no mask.
func (s *screen) maskFile(encoded []byte, where place) []byte {
	f, readable := readFile(encoded)
	if readable {
		if masked := s.mask(f.text, where); masked != nil {
			return f.encode(masked)
		}
		var isNested bool
		if f, isNested, readable = f.inner(); !isNested {
			return nil
		}
	}
	if _, sought := s.treatments[Unreadable]; !readable && sought {
		s.note(Unreadable, where)
	}
	if !readable && (s.masksAll || s.hides(Unreadable)) {
		return f.encode(appendMask(nil, Unreadable))
	}
	if !readable { // it may be text that nobody has encoded
		return s.maskIfNotBase64(encoded, where)
	}
	if masked := s.mask(f.text, where); masked != nil {
		return f.encode(masked)
	}
	return nil
}

func (s *screen) maskIfNotBase64(encoded []byte, where place) []byte {
	isForeign := func(b byte) bool {
		return !isLetter(b) && (b < '0' || b > '9') && !bytes.ContainsRune([]byte("+/-_=\r\n"), rune(b))
	}
	if !slices.ContainsFunc(encoded, isForeign) {
		return nil
	}
	return s.mask(encoded, where)
}

// cutDataURL splits a URL that holds a file in base64.
func cutDataURL(url []byte) (head, encoded []byte, ok bool) {
	const scheme, marker = "data:", ";base64,"
	comma := bytes.IndexByte(url, ',') + 1
	if comma < len(scheme)+len(marker) || !bytes.EqualFold(url[:len(scheme)], []byte(scheme)) || !bytes.EqualFold(url[comma-len(marker):comma], []byte(marker)) {
		return url, nil, false
	}
	return url[:comma], url[comma:], true
}

// maskURL reads a URL as it is written, and with its escapes undone. It returns nil if the URL needs no mask.
func (s *screen) maskURL(url []byte, where place) []byte {
	if head, encoded, ok := cutDataURL(url); ok {
		maskedHead, maskedFile := s.mask(head, where), s.maskFile(encoded, place{where.holder, fileField})
		if maskedHead == nil && maskedFile == nil {
			return nil
		}
		return slices.Concat(or(maskedHead, head), or(maskedFile, encoded))
	}
	changed := s.maskEscaped(url, where, '+')
	if url = or(changed, url); bytes.IndexByte(url, '+') >= 0 { // in a query that is a space
		changed = or(s.maskEscaped(url, where, ' '), changed)
	}
	return changed
}

func (s *screen) maskEscaped(url []byte, where place, plus byte) []byte {
	plain := make([]byte, 0, len(url))
	for i := 0; i < len(url); {
		b, width := unescape(url[i:], plus)
		plain, i = append(plain, b), i+width
	}
	matches := s.find(plain, where)
	if len(matches) == 0 {
		return nil
	}
	var inURL []detect.Match
	at, passed := 0, 0
	offsetOf := func(index int) int {
		for ; passed < index; passed++ {
			_, width := unescape(url[at:], plus)
			at += width
		}
		return at
	}
	for match := range merged(matches) {
		match.Start = offsetOf(match.Start)
		match.End = offsetOf(match.End)
		inURL = append(inURL, match)
	}
	return masked(url, inURL)
}

// unescape returns the first byte that a piece of a URL stands for, and how long that is in it.
func unescape(url []byte, plus byte) (b byte, width int) {
	var decoded [1]byte
	if url[0] == '%' && len(url) >= 3 {
		if _, err := hex.Decode(decoded[:], url[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if url[0] == '+' {
		return plus, 1
	}
	return url[0], 1
}

// or returns changed, unless that is nil.
func or(changed, original []byte) []byte {
	if changed != nil {
		return changed
	}
	return original
}
