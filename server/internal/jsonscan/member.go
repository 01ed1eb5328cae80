package jsonscan

import (
	"bufio"
	"errors"
	"io"
)

// bufferSize is what Members holds of its source.
const bufferSize = 4 << 10

// Members returns the values of an object's first members with these names, as they are written, and reads no further
// than it must. A value is nil unless it is a string, a number or a literal of at most limit bytes. A name with escapes is not found.
func Members(source io.Reader, limit int, names ...string) [][]byte {
	s, values := tokens{bufio.NewReaderSize(source, bufferSize)}, make([][]byte, len(names))
	if kind, _ := s.next(0); kind != '{' {
		return values
	}
	wanted, last := map[string]int{}, ""
	for i, name := range names {
		wanted[`"`+name+`"`] = i
	}
	for depth := 1; depth > 0 && len(wanted) > 0; {
		keep := 0
		if depth == 1 {
			keep = limit
		}
		kind, text := s.next(keep)
		if i, ok := wanted[last]; ok && kind == ':' {
			delete(wanted, last)
			kind, values[i] = s.next(limit)
		}
		switch last = string(text); kind {
		case 0:
			return values
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
	}
	return values
}

type tokens struct{ *bufio.Reader }

// next returns the first byte of the next token, or 0 at the end, and its text if it is a whole scalar of at most keep bytes.
func (s tokens) next(keep int) (kind byte, text []byte) {
	for {
		first, err := s.ReadByte()
		switch {
		case err != nil:
			return 0, nil
		case first == '"':
			return s.restOfString(keep)
		case isSpace(first):
		case isPunctuation(first):
			return first, nil
		default:
			return s.restOfWord(first, keep)
		}
	}
}

func (s tokens) restOfString(keep int) (kind byte, text []byte) {
	if keep > 0 {
		text = []byte{'"'}
	}
	for escaped := false; ; {
		chunk, err := s.ReadSlice('"')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return 0, nil
		}
		if text != nil && len(text)+len(chunk) <= keep {
			text = append(text, chunk...)
		} else {
			text = nil
		}
		if err != nil {
			escaped = endsInEscape(chunk, escaped)
			continue
		}
		if !endsInEscape(chunk[:len(chunk)-1], escaped) {
			return '"', text
		}
		escaped = false
	}
}

// endsInEscape reports whether the byte after chunk is escaped, given whether its first byte is.
func endsInEscape(chunk []byte, startsEscaped bool) bool {
	backslashes := 0
	for backslashes < len(chunk) && chunk[len(chunk)-1-backslashes] == '\\' {
		backslashes++
	}
	return (backslashes%2 == 1) != (startsEscaped && backslashes == len(chunk))
}

func (s tokens) restOfWord(first byte, keep int) (kind byte, text []byte) {
	for b, length := first, 1; ; length++ {
		if length <= keep {
			text = append(text, b)
		}
		var err error
		if b, err = s.ReadByte(); err != nil { // a number that is cut off would be another number
			return 0, nil
		}
		if isSpace(b) || isPunctuation(b) || b == '"' {
			if _ = s.UnreadByte(); length > keep {
				return first, nil
			}
			return first, text
		}
	}
}

func isSpace(b byte) bool { return b == ' ' || b == '\t' || b == '\r' || b == '\n' }

func isPunctuation(b byte) bool {
	return b == '{' || b == '}' || b == '[' || b == ']' || b == ':' || b == ','
}
