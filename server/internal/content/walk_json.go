package content

import (
	"unicode/utf8"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// object offers each member to known, by its folded name. A member that known does not read is free-form, and so is what is no object.
func (w *walker) object(holder string, known func(name []byte) bool) {
	other := place{holder, otherField}
	if w.decoder.PeekKind() != '{' || w.decoder.StackDepth() >= maxDepth {
		w.free(other)
		return
	}
	w.token()
	for start := int(w.decoder.InputOffset()); w.err == nil && w.decoder.PeekKind() != '}'; {
		if key := w.read(); w.err == nil && !known(w.fold(key.in(w.doc))) {
			w.visit.key(key, start, other)
			w.free(other)
		}
	}
	w.token()
}

// each reads the elements of a list. Anything else counts as a list of one.
func (w *walker) each(read func()) {
	if w.decoder.PeekKind() != '[' {
		read()
		return
	}
	for w.token(); w.err == nil && w.decoder.PeekKind() != ']'; {
		read()
	}
	w.token()
}

// free visits every key, string and number of a value. It does not recurse, since the value may be nested very deep.
func (w *walker) free(where place) {
	for depth := w.decoder.StackDepth(); w.err == nil; {
		switch w.decoder.PeekKind() {
		case '"', '0':
			within, before := w.decoder.StackIndex(w.decoder.StackDepth())
			if at := w.read(); w.err != nil {
				return
			} else if within == '{' && before%2 == 0 {
				w.visit.key(at, w.objects[len(w.objects)-1], where)
			} else {
				w.visit.value(at, where)
			}
		case '{':
			w.token()
			w.objects = append(w.objects, int(w.decoder.InputOffset()))
		case '}':
			if w.token(); w.err == nil && len(w.objects) > 0 {
				w.objects = w.objects[:len(w.objects)-1]
			}
		default:
			w.token()
		}
		if w.decoder.StackDepth() <= depth {
			return
		}
	}
}

// scalar reads a value for its caller to judge. An object or a list is visited instead, and gives the zero span.
func (w *walker) scalar(where place) span {
	if kind := w.decoder.PeekKind(); kind == '{' || kind == '[' || kind == 'n' {
		w.free(where)
		return span{}
	}
	return w.read()
}

func isLetter(b byte) bool { return 'a' <= b|0x20 && b|0x20 <= 'z' }

// fold is jsontree.Fold for a key as it is written, and allocates nothing for a plain one.
func (w *walker) fold(key []byte) []byte {
	folded := w.name[:0]
	for _, b := range key[1 : len(key)-1] {
		switch {
		case b == '\\' || b >= utf8.RuneSelf:
			return []byte(jsontree.Fold(jsontree.Unquote(key)))
		case isLetter(b):
			folded = append(folded, b|0x20)
		case b != '_' && b != '-':
			return nil
		}
	}
	return folded
}

func (w *walker) read() span {
	if w.err != nil {
		return span{}
	}
	raw, err := w.decoder.ReadValue()
	if w.err = err; err != nil {
		return span{}
	}
	end := int(w.decoder.InputOffset())
	return span{end - len(raw), end}
}

func (w *walker) token() {
	if w.err == nil {
		_, w.err = w.decoder.ReadToken()
	}
}
