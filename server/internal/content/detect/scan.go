package detect

import (
	"cmp"
	"slices"
)

// scan is one search of a text. Its offsets are those of the normalised text, unless they say raw.
//
// A detector's verdict on a start depends only on lookBehind bytes before it, and on what it reads ahead through at and
// run. Those note when they reach the end, which is how every detector knows what to hold back.
type scan struct {
	raw []byte
	// text is the look-behind, and from `from` on the normalised raw[:whole].
	text  []byte
	from  int
	whole int
	// changed is set if an offset in text may differ from the one in raw.
	changed bool
	// open is set if more text may follow.
	open bool
	// readPastEnd is set once the detector at work has read past the end.
	readPastEnd bool

	// current is the detector at work, by its index in the set. Its spans start at spans[first].
	current, first int
	spans          []span
	hold           hold

	buffer   []byte
	digitMap digitMap
	machine  machine
}

type span struct {
	detector, start, end int
	continued            bool
}

// hold is the earliest start that is undecided.
type hold struct {
	span
	// rest is how the value goes on from span.end, should it be too long to hold.
	rest rest
}

// maxPooled keeps one large text from pinning its buffers.
const maxPooled = 64 << 10

func (s *Set) begin(behind, raw []byte, open bool) *scan {
	sc := s.scans.Get().(*scan)
	sc.normalise(behind, raw, open)
	return sc
}

func (s *Set) release(sc *scan) {
	sc.raw, sc.text = nil, nil
	if cap(sc.buffer) <= maxPooled && cap(sc.digitMap) <= maxPooled/8 && cap(sc.spans) <= maxPooled/32 {
		s.scans.Put(sc)
	}
}

// search runs every detector, and leaves the spans in order.
func (s *Set) search(sc *scan, tail *Tail, open bool) {
	sc.spans = sc.spans[:0]
	sc.hold = hold{span: span{detector: -1, start: len(sc.text)}}
	for i, d := range s.detectors {
		sc.current, sc.first, sc.readPastEnd, sc.open = i, len(sc.spans), false, open && !d.unbounded
		if tail.Resumed && d.head != nil {
			sc.decide(sc.from, d.head(sc))
		}
		if tail.Detector == d.name {
			sc.continueValue(tail.Rest)
		}
		sc.readPastEnd = false
		d.find(sc)
	}
	sc.sort()
}

func (sc *scan) sort() {
	if len(sc.spans) > 1 {
		slices.SortFunc(sc.spans, func(a, b span) int {
			return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.rank(), b.rank()))
		})
	}
}

// rank puts the rest of a value first, since its mask has been sent already.
func (p span) rank() int {
	if p.continued {
		return -1
	}
	return p.detector
}

// report appends the spans that start before limit, at their raw offsets.
func (s *Set) report(sc *scan, limit int, into []Match) []Match {
	at := sc.cursor()
	for _, p := range sc.spans {
		if p.start >= limit {
			break
		}
		start := at.startOf(p.start)
		ahead := at
		into = append(into, Match{Detector: s.detectors[p.detector].name, Start: start, End: ahead.endOf(min(p.end, limit)), Continued: p.continued})
	}
	return into
}

// at returns the byte at i, or 0 outside the text.
func (sc *scan) at(i int) byte {
	if i >= len(sc.text) {
		sc.readPastEnd = true
		return 0
	}
	if i < 0 {
		return 0
	}
	return sc.text[i]
}

// has reports whether the text at i starts with literal.
func (sc *scan) has(i int, literal string) bool {
	for k := range len(literal) {
		if sc.at(i+k) != literal[k] {
			return false
		}
	}
	return true
}

// run returns the end of the bytes of a class that start at i.
func (sc *scan) run(i int, of class) int { return sc.runUpTo(i, of, len(sc.text)+1) }

// runUpTo is run, but reads at most n bytes.
func (sc *scan) runUpTo(i int, of class, n int) int {
	for limit := i + n; i < limit && of.has(sc.at(i)); {
		i++
	}
	return i
}

// embedded reports whether text[start:end] is part of a run of a class that is longer by n or more, as in a hash.
func (sc *scan) embedded(start, end int, of class, n int) bool {
	for i := start - 1; n > 0 && of.has(sc.at(i)); i-- {
		n--
	}
	return sc.runUpTo(end, of, n) == end+n
}

// decide takes a detector's verdict on a start: a match up to end, or none if end is not past start.
// It returns false, and holds the text from start, if more text could change the verdict.
func (sc *scan) decide(start, end int) bool {
	if sc.readPastEnd && sc.open {
		sc.holdFrom(start)
		return false
	}
	if end > start {
		sc.add(span{detector: sc.current, start: start, end: end})
	}
	return true
}

func (sc *scan) holdFrom(start int) {
	if start < sc.hold.start {
		sc.hold = hold{span: span{detector: sc.current, start: start, end: len(sc.text)}}
	}
}

// goesOn says how the value that is held from start continues at resume.
func (sc *scan) goesOn(start int, how rest, resume int) {
	if sc.hold.detector == sc.current && sc.hold.start == start {
		sc.hold.rest, sc.hold.end = how, resume
	}
}

func (sc *scan) add(p span) { sc.spans = appendMerged(sc.spans, sc.first, p) }

// appendMerged merges p with the spans from first on that it overlaps. Past MaxMatches, it takes in the last one too.
func appendMerged(spans []span, first int, p span) []span {
	for len(spans) > first {
		last := spans[len(spans)-1]
		if last.end <= p.start && len(spans)-first < MaxMatches {
			break
		}
		p.start, p.end, p.continued = min(p.start, last.start), max(p.end, last.end), p.continued || last.continued
		spans = spans[:len(spans)-1]
	}
	return append(spans, p)
}
