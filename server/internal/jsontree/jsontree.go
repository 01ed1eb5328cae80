// Package jsontree reads the JSON of a protocol whose objects hold free-form values.
//
// The protocol's own objects and lists are opened, within bounds. Everything else is validated and kept as it was written,
// so numbers keep their digits. A key that two JSON libraries could read differently is an error.
package jsontree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
)

// Bounds on the protocol's own structure. Free-form values count as one.
const (
	MaxValues  = 100_000
	MaxMembers = 128
	maxOpened  = 12 // levels; the deepest object that is read, a file in a listed task, sits at eight
)

// MaxNesting is the decoder's own bound, which holds for free-form values too.
const MaxNesting = 10_000

// Value is a JSON value and its place in the document. Only the protocol's own
// objects and lists are opened; anything else is validated and kept as it is.
type Value struct {
	Name     string // as a member of an object
	Folded   string
	Raw      jsontext.Value
	At       int // its offset in the document
	Opened   bool
	Children []Value
}

type scanner struct {
	doc     []byte
	input   bytes.Buffer
	decoder jsontext.Decoder
	values  int
	most    int
	opens   func(folded string) bool
	// pending holds the children, so far, of each value that is being read.
	pending []Value
}

// scanners saves each call the growing of a decoder's tables.
var scanners = sync.Pool{New: func() any { return &scanner{} }}

// ErrNotJSON is wrapped by the error for a document that no JSON library should read.
var ErrNotJSON = errors.New("it is not valid UTF-8 JSON")

// Scan reads doc as one JSON value with nothing after it. It opens the members whose folded names opens knows, and
// the elements of their lists. A key may be repeated only with the very same string. The values are then those
// of a copy without the repeats, so that an edit leaves none behind.
func Scan(doc []byte, opens func(folded string) bool, options ...jsontext.Options) (*Value, error) {
	return ScanUpTo(MaxValues, doc, opens, options...)
}

// ScanUpTo is Scan with another bound than MaxValues.
func ScanUpTo(most int, doc []byte, opens func(folded string) bool, options ...jsontext.Options) (*Value, error) {
	root, err := scan(most, doc, opens, options)
	if errors.Is(err, jsontext.ErrDuplicateName) {
		if blanked := withoutRepeats(doc); blanked != nil {
			root, err = scan(most, blanked, opens, options)
		}
	}
	if err != nil {
		return nil, describeSyntax(err)
	}
	return root, nil
}

func scan(most int, doc []byte, opens func(folded string) bool, options []jsontext.Options) (*Value, error) {
	s := scanners.Get().(*scanner)
	defer s.release()
	s.doc, s.input, s.values, s.most, s.opens = doc, *bytes.NewBuffer(doc), 0, most, opens
	s.decoder.Reset(&s.input, options...)
	root, err := s.read(0, true)
	if err != nil {
		return nil, err
	}
	if _, err := s.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%w: more follows the JSON value", ErrNotJSON)
	}
	return &root, nil
}

// release keeps only a scanner that has finished a small document, so that the pool holds nothing large.
func (s *scanner) release() {
	const small = 8 << 10
	if len(s.doc) <= small && len(s.pending) == 0 {
		scanners.Put(s)
	}
}

func (s *scanner) read(depth int, open bool) (Value, error) {
	if s.values++; s.values > s.most {
		return Value{}, fmt.Errorf("it has more than %d parts and fields", s.most)
	}
	kind := s.decoder.PeekKind()
	if !open || depth >= maxOpened || kind != '{' && kind != '[' {
		raw, err := s.decoder.ReadValue()
		end := int(s.decoder.InputOffset())
		return Value{At: end - len(raw), Raw: s.doc[end-len(raw) : end]}, err
	}
	if _, err := s.decoder.ReadToken(); err != nil {
		return Value{}, err
	}
	start, first := int(s.decoder.InputOffset())-1, len(s.pending)
	for next := s.decoder.PeekKind(); next != '}' && next != ']'; next = s.decoder.PeekKind() {
		var name, folded string
		if kind == '{' {
			token, err := s.decoder.ReadToken()
			if err != nil {
				return Value{}, err
			}
			name = token.String()
			folded = Fold(name)
		}
		child, err := s.read(depth+1, kind == '[' || s.opens(folded))
		if err != nil {
			return Value{}, err
		}
		child.Name, child.Folded = name, folded
		s.pending = append(s.pending, child)
	}
	children := slices.Clone(s.pending[first:])
	s.pending = s.pending[:first]
	_, err := s.decoder.ReadToken()
	return Value{At: start, Raw: s.doc[start:s.decoder.InputOffset()], Opened: true, Children: children}, err
}

// describeSyntax says where a document is broken without quoting any of it.
func describeSyntax(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.EOF):
		return fmt.Errorf("%w: it is empty", ErrNotJSON)
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("a key is repeated at byte %d, and not with the same string", syntax.ByteOffset)
	case strings.Count(string(syntax.JSONPointer), "/") >= MaxNesting:
		return fmt.Errorf("it is nested more than %d deep", MaxNesting)
	default:
		return fmt.Errorf("%w at byte %d", ErrNotJSON, syntax.ByteOffset)
	}
}

// Fold maps all the names that some JSON library takes for one key to one string.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case 'a' <= r && r <= 'z':
			return r
		case r == '_' || r == '-':
			return -1
		default:
			return unicode.ToLower(unicode.ToUpper(r))
		}
	}, name)
}

// Edit replaces one value of a document.
type Edit struct {
	Old *Value
	New []byte
}

// Apply returns v with the edits, which lie inside it and do not overlap.
func (v *Value) Apply(edits []Edit) []byte {
	if len(edits) == 0 {
		return v.Raw
	}
	slices.SortFunc(edits, func(a, b Edit) int { return a.Old.At - b.Old.At })
	out, done := make([]byte, 0, len(v.Raw)), 0
	for _, e := range edits {
		start := e.Old.At - v.At
		out = append(append(out, v.Raw[done:start]...), e.New...)
		done = start + len(e.Old.Raw)
	}
	return append(out, v.Raw[done:]...)
}
