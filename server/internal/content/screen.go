package content

import (
	"bytes"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// screen is one pass of the detectors over one document.
type screen struct {
	*Rules
	// These start as those of the rules.
	enforced, watched *detect.Set
	masksAll          bool

	doc      []byte
	walker   walker
	texts    func(*screen, *subject)
	findings []Finding
	edits    []edit
	masks    int
	// bracketed are the keys that a masked key could be mistaken for.
	bracketed map[member]bool

	matches []detect.Match
	decoded []byte
}

// edit puts text in the place of a span, as a JSON string.
type edit struct {
	span
	text []byte
	// keyOf is where a key's object starts, and 0 for a value.
	keyOf int
}

// member is a key in the object that starts at an offset.
type member struct {
	object int
	name   string
}

// screens saves each call the growing of a decoder's tables.
var screens = sync.Pool{New: func() any { return new(screen) }}

func newScreen(rules *Rules, doc []byte) *screen {
	s := screens.Get().(*screen)
	s.Rules, s.enforced, s.watched, s.masksAll, s.doc, s.findings = rules, rules.enforced, rules.watched, false, doc, nil
	return s
}

// release keeps only a screen that has had a small document, so that the pool holds nothing large.
func (s *screen) release() {
	const small = 8 << 10
	if len(s.doc) <= small {
		s.Rules, s.enforced, s.watched, s.texts, s.edits, s.walker.visit = nil, nil, nil, nil, nil, nil
		screens.Put(s)
	}
}

// run returns the masked document, or nil if nothing has changed. Texts screens the text parts.
func (s *screen) run(as layout, texts func(*screen, *subject)) ([]byte, error) {
	s.texts, s.edits, s.masks, s.bracketed = texts, nil, 0, nil
	before := slices.Clone(s.findings)
	var masked []byte
	if err := s.walker.walk(s.doc, as, s); err == nil {
		masked = s.apply()
	} else { // such as a proxy's error page
		s.findings, s.masks = before, 0
		masked = s.mask(s.doc, place{"", otherField})
	}
	if s.masks > MaxMasks {
		return nil, ErrTooManyMasks
	}
	return masked, nil
}

func (s *screen) subject(of *subject) { s.texts(s, of) }

func (s *screen) key(at span, object int, where place) {
	name := s.decode(at)
	if masked := s.mask(name, where); masked != nil {
		s.edits = append(s.edits, edit{at, masked, object})
	} else if bytes.IndexByte(name, '[') >= 0 {
		s.takeKey(member{object, string(name)})
	}
}

func (s *screen) value(at span, where place) {
	var masked []byte
	switch raw := at.in(s.doc); {
	case raw[0] != '"':
		if matches := s.find(inFull(raw), where); len(matches) > 0 {
			masked = appendMask(nil, matches[0].Detector)
		}
	case where.field == fileField:
		masked = s.maskFile(s.decode(at), where)
	case where.field == urlField:
		masked = s.maskURL(s.decode(at), where)
	default:
		masked = s.mask(s.decode(at), where)
	}
	if masked != nil {
		s.edits = append(s.edits, edit{span: at, text: masked})
	}
}

// decode returns a string's text, which is good until the next call.
func (s *screen) decode(at span) []byte {
	raw := at.in(s.doc)
	if bytes.IndexByte(raw, '\\') < 0 {
		return raw[1 : len(raw)-1]
	}
	s.decoded, _ = jsontext.AppendUnquote(s.decoded[:0], raw) // it mends what is not UTF-8
	return s.decoded
}

// find counts all that is found in a whole text. It returns the matches that must not pass, which are good until the next call.
func (s *screen) find(text []byte, where place) []detect.Match {
	s.matches = s.watched.Find(text, s.matches[:0])
	s.count(s.matches, where)
	if s.masks > MaxMasks {
		return nil // the document fails
	}
	s.matches = s.enforced.Find(text, s.matches[:0])
	s.count(s.matches, where)
	s.masks += len(s.matches)
	return s.matches
}

// mask returns nil if the text needs no mask.
func (s *screen) mask(text []byte, where place) []byte {
	if matches := s.find(text, where); len(matches) > 0 {
		return masked(text, matches)
	}
	return nil
}

func (s *screen) count(matches []detect.Match, where place) {
	for _, match := range matches {
		if !match.Continued {
			s.note(match.Detector, where)
		}
	}
}

func (s *screen) note(detector string, where place) {
	name := where.String()
	for i := range s.findings {
		if finding := &s.findings[i]; finding.Detector == detector && finding.Place == name {
			finding.Count++
			return
		}
	}
	s.findings = append(s.findings, Finding{detector, name, 1})
}

// takeKey reports whether the key was still free.
func (s *screen) takeKey(key member) bool {
	if s.bracketed == nil {
		s.bracketed = map[member]bool{}
	}
	free := !s.bracketed[key]
	s.bracketed[key] = true
	return free
}

// apply returns the document with the edits, or nil if there are none.
func (s *screen) apply() []byte {
	if len(s.edits) == 0 {
		return nil
	}
	slices.SortFunc(s.edits, func(a, b edit) int { return a.at - b.at })
	out, done, numbers := make([]byte, 0, len(s.doc)), 0, map[member]int{}
	for _, e := range s.edits {
		text := e.text
		for e.keyOf > 0 && !s.takeKey(member{e.keyOf, string(text)}) { // two keys with one mask would be one key
			mask := member{e.keyOf, string(e.text)}
			numbers[mask]++
			text = strconv.AppendInt(append(slices.Clip(e.text), ' '), int64(numbers[mask]+1), 10)
		}
		out, _ = jsontext.AppendQuote(append(out, s.doc[done:e.at]...), text) // it mends what is not UTF-8
		done = e.end
	}
	return append(out, s.doc[done:]...)
}

// inFull writes out a number that has an exponent, as Java writes a card number that has been a double.
func inFull(number []byte) []byte {
	const longest = 32
	if len(number) > longest || !bytes.ContainsAny(number, "eE") {
		return number
	}
	value, err := strconv.ParseFloat(string(number), 64)
	if err != nil || value < 1 || value > 1e20 {
		return number
	}
	return strconv.AppendFloat(nil, value, 'f', -1, 64)
}
