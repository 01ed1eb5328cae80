package a2a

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
	maxValues  = 100_000
	maxMembers = 128
	maxOpened  = 8 // levels; the deepest field that is read sits at five
)

// maxNesting is the decoder's own bound, which holds for free-form values too.
const maxNesting = 10_000

// value is a JSON value and its place in the document. Only the protocol's own
// objects and lists are opened; anything else is validated and kept as it is.
type value struct {
	name     string // as a member of an object
	folded   string
	raw      jsontext.Value
	at       int
	opened   bool
	children []value
}

type scanner struct {
	doc     []byte
	input   bytes.Buffer
	decoder jsontext.Decoder
	values  int
	opens   func(folded string) bool
	// pending holds the children, so far, of each value that is being read.
	pending []value
}

// scanners saves each call the growing of a decoder's tables.
var scanners = sync.Pool{New: func() any { return &scanner{} }}

// scan reads doc as one JSON value with no repeated keys and nothing after it.
// It opens the members whose folded names opens knows, and the elements of their lists.
func scan(doc []byte, opens func(folded string) bool, options ...jsontext.Options) (*value, error) {
	s := scanners.Get().(*scanner)
	defer s.release()
	s.doc, s.input, s.values, s.opens = doc, *bytes.NewBuffer(doc), 0, opens
	s.decoder.Reset(&s.input, options...)
	root, err := s.read(0, true)
	if err != nil {
		return nil, describeSyntax(err)
	}
	if _, err := s.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errors.New("more follows the JSON value")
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

func (s *scanner) read(depth int, open bool) (value, error) {
	if s.values++; s.values > maxValues {
		return value{}, fmt.Errorf("it has more than %d parts and fields", maxValues)
	}
	kind := s.decoder.PeekKind()
	if !open || depth >= maxOpened || kind != '{' && kind != '[' {
		raw, err := s.decoder.ReadValue()
		end := int(s.decoder.InputOffset())
		return value{at: end - len(raw), raw: s.doc[end-len(raw) : end]}, err
	}
	if _, err := s.decoder.ReadToken(); err != nil {
		return value{}, err
	}
	start, first := int(s.decoder.InputOffset())-1, len(s.pending)
	for next := s.decoder.PeekKind(); next != '}' && next != ']'; next = s.decoder.PeekKind() {
		var name, folded string
		if kind == '{' {
			token, err := s.decoder.ReadToken()
			if err != nil {
				return value{}, err
			}
			name = token.String()
			folded = fold(name)
		}
		child, err := s.read(depth+1, kind == '[' || s.opens(folded))
		if err != nil {
			return value{}, err
		}
		child.name, child.folded = name, folded
		s.pending = append(s.pending, child)
	}
	children := slices.Clone(s.pending[first:])
	s.pending = s.pending[:first]
	_, err := s.decoder.ReadToken()
	return value{at: start, raw: s.doc[start:s.decoder.InputOffset()], opened: true, children: children}, err
}

// describeSyntax says where a document is broken without quoting any of it.
func describeSyntax(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("it is empty")
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("a key is repeated at byte %d", syntax.ByteOffset)
	case strings.Count(string(syntax.JSONPointer), "/") >= maxNesting:
		return fmt.Errorf("it is nested more than %d deep", maxNesting)
	default:
		return fmt.Errorf("it is not valid UTF-8 JSON at byte %d", syntax.ByteOffset)
	}
}

// fold maps all the names that some JSON library takes for one key to one string.
func fold(name string) string {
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

// edit replaces one value of a document.
type edit struct {
	old *value
	new []byte
}

// apply returns v with the edits, which lie inside it and do not overlap.
func (v *value) apply(edits []edit) []byte {
	if len(edits) == 0 {
		return v.raw
	}
	slices.SortFunc(edits, func(a, b edit) int { return a.old.at - b.old.at })
	out, done := make([]byte, 0, len(v.raw)), 0
	for _, e := range edits {
		start := e.old.at - v.at
		out = append(append(out, v.raw[done:start]...), e.new...)
		done = start + len(e.old.raw)
	}
	return append(out, v.raw[done:]...)
}
