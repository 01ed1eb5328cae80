package detect

import (
	"bytes"
	"slices"
)

const (
	// MaxHeld bounds Tail.Held. A longer tail counts as found.
	MaxHeld = 16 << 10
	// lookBehind is the most that a detector reads before the start of a match.
	lookBehind = 40
	// A held text is searched again with each chunk. Once that has cost freeRescans bytes, it is searched only
	// as often as keeps the cost to rescansPerByte times its length.
	freeRescans    = 1 << 20
	rescansPerByte = 64
)

// End says what follows a chunk.
type End int

// The ends.
const (
	// More means that the text may go on.
	More End = iota
	// Clean means that it is whole.
	Clean
	// Broken means that the rest is lost, so whatever could have become a match is one.
	Broken
)

// Tail is where a text that comes in chunks has got to. The zero value is the start of a text.
// It survives encoding/json, and may be continued by another Set than the one that left it.
// Continue replaces its slices and never writes to them, so a copy is a snapshot.
type Tail struct {
	// Held is the text that could still become a match. It never shares memory with a chunk.
	Held []byte `json:"held,omitempty"`
	// Behind is the last few bytes before Held, normalised. They are not masked, so keep them as safe as Held.
	Behind []byte `json:"behind,omitempty"`
	// Resumed is set until the head of a text whose start was not seen has been judged.
	Resumed bool `json:"resumed,omitempty"`
	// Detector and Rest describe a value that outgrew MaxHeld, and may go on in Held.
	Detector string `json:"detector,omitempty"`
	Rest     rest   `json:"rest,omitempty"`
	// Searched is the bytes searched since any were decided.
	Searched int `json:"searched,omitempty"`
}

// Resumed is the tail of a text whose start was not seen. A first word that may be the rest of a value counts as a match.
func Resumed() Tail { return Tail{Resumed: true} }

// Size is the bytes that the tail holds.
func (t *Tail) Size() int { return len(t.Held) }

// Continue returns what tail held followed by chunk, as text. The first decided bytes are done with: the matches,
// ordered by Start, lie within them. The rest is now tail.Held. With an end other than More, all is decided.
func (s *Set) Continue(tail *Tail, chunk []byte, end End) (text []byte, decided int, matches []Match) {
	text = chunk
	if len(tail.Held) > 0 {
		text = slices.Concat(tail.Held, chunk)
	}
	if s == nil {
		*tail = Tail{}
		return text, len(text), nil
	}
	if end == More && len(text) <= MaxHeld && tail.Searched > freeRescans+rescansPerByte*len(text) {
		tail.Held = bytes.Clone(text)
		return text, 0, nil
	}

	if tail.Detector != "" && !slices.ContainsFunc(s.detectors, func(d *detector) bool { return d.name == tail.Detector }) {
		tail.Detector, tail.Rest = "", 0
	}

	// holder is the detector that counts as holding back half a character, which any detector that holds text back might need.
	holder := slices.IndexFunc(s.detectors, func(d *detector) bool { return !d.unbounded })
	open := end != Clean && holder >= 0
	sc := s.begin(tail.Behind, text, open)
	defer s.release(sc)
	s.search(sc, tail, open)
	cut, at := sc.cut(), sc.cursor()
	decided = at.startOf(cut)

	next := *tail
	if cut > sc.from {
		next = Tail{}
	}
	switch {
	case end == Broken && decided < len(text):
		matches = s.breakOff(sc, tail, holder)
		decided = len(text)
	case len(text)-decided > MaxHeld:
		cut, decided, matches = s.overflow(sc, tail, &next)
	default:
		matches = s.report(sc, cut, nil)
	}
	if tail.Detector != "" {
		at = sc.cursor()
		if hidden := at.startOf(sc.from); hidden > 0 { // invisible characters within the value
			matches = slices.Insert(matches, 0, Match{Detector: tail.Detector, End: hidden, Continued: true})
		}
	}

	if end != More {
		*tail = Tail{}
		return text, decided, matches
	}
	next.Held, next.Searched = nil, 0
	if decided < len(text) {
		next.Held = bytes.Clone(text[decided:])
	}
	if decided == 0 {
		next.Searched = tail.Searched + len(text)
	} else {
		next.Behind = bytes.Clone(sc.text[max(0, cut-lookBehind):cut])
	}
	*tail = next
	return text, decided, matches
}

// cut returns the last offset that no undecided start precedes, and that is inside no match.
func (sc *scan) cut() int {
	cut := sc.hold.start
	for _, p := range slices.Backward(sc.spans) {
		if p.start < cut && cut < p.end {
			cut = p.start
		}
	}
	return cut
}

// assumeFound makes a match of the held text. What other detectors find in it is kept, as their rules may be stricter.
func (s *Set) assumeFound(sc *scan, tail *Tail) hold {
	held := sc.hold
	s.search(sc, tail, false)
	value := held.span
	value.end = len(sc.text)
	sc.spans = slices.DeleteFunc(sc.spans, func(p span) bool {
		inside := p.detector == value.detector && p.end > value.start
		if inside {
			value.start = min(value.start, p.start)
		}
		return inside
	})
	sc.spans = append(sc.spans, value)
	if value.start == sc.from && tail.Detector == s.detectors[value.detector].name {
		sc.spans[len(sc.spans)-1].continued = true
	}
	sc.sort()
	held.start = value.start
	return held
}

// breakOff reports a text whose held tail will never be decided.
func (s *Set) breakOff(sc *scan, tail *Tail, holder int) []Match {
	if sc.hold.detector < 0 {
		name := s.detectors[holder].name
		half := Match{Detector: name, Start: sc.whole, End: len(sc.raw)}
		if tail.Detector != "" && len(sc.text) == sc.from {
			half.Detector, half.Continued = tail.Detector, true
		}
		return append(s.report(sc, len(sc.text), nil), half)
	}
	held := s.assumeFound(sc, tail)
	matches := s.report(sc, len(sc.text), nil)
	matches[slices.IndexFunc(sc.spans, held.is)].End = len(sc.raw)
	return matches
}

// overflow reports a text whose tail is too long to hold, and notes in next how the value goes on.
func (s *Set) overflow(sc *scan, tail, next *Tail) (cut, decided int, matches []Match) {
	held := s.assumeFound(sc, tail)
	at := sc.cursor()
	cut, decided = held.end, at.startOf(held.end)
	if cut <= held.start || len(sc.raw)-decided > MaxHeld/2 {
		cut, decided = len(sc.text), sc.whole
	}
	matches = s.report(sc, cut, nil)
	matches[slices.IndexFunc(sc.spans, held.is)].End = decided

	d := s.detectors[held.detector]
	*next = Tail{Detector: d.name, Rest: held.rest}
	if held.rest == 0 {
		next.Rest = d.rest
	}
	return cut, decided, matches
}

func (h hold) is(p span) bool { return p.detector == h.detector && p.start == h.start }
