package content

import (
	"bytes"
	"slices"
	"sort"

	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// run is text parts that a reader puts together: those of an artifact, of a message, or of consecutive status messages.
type run struct {
	parts []runPart
	// text is the parts joined, and ends has where each ends in it.
	text []byte
	ends []int
}

type runPart struct {
	span
	holder string
	// copy is the same part in a copy of its message, if there is one.
	copy span
	// changed is set if text no longer has the part as it was written.
	changed bool
}

func (s *screen) runOf(holders ...*holder) *run {
	r := &run{}
	for _, h := range holders {
		for _, at := range h.texts {
			r.parts = append(r.parts, runPart{span: at, holder: h.kind})
			r.text = append(r.text, s.decode(at)...)
			r.ends = append(r.ends, len(r.text))
		}
	}
	return r
}

func (r *run) part(i int) []byte {
	if i == 0 {
		return r.text[:r.ends[0]]
	}
	return r.text[r.ends[i-1]:r.ends[i]]
}

// wholeTexts screens each message and artifact by itself.
func (s *screen) wholeTexts(of *subject) {
	for i := range of.holders {
		s.wholeHolder(&of.holders[i])
	}
}

func (s *screen) wholeHolder(h *holder) {
	if len(h.texts) == 1 { // as in most calls, and nothing need be copied
		s.value(h.texts[0], place{h.kind, textField})
	} else if len(h.texts) > 1 {
		s.pass(s.runOf(h), &tail{}, detect.Clean, false)
	}
}

// answerTexts screens a subject that no later event will add to.
func (s *screen) answerTexts(of *subject) {
	if !of.hasStatus && !of.hasArtifacts {
		s.wholeTexts(of)
		return
	}
	s.taskTexts(of, func(_ textKey, r *run, t *tail) {
		if !of.hasStatus || of.hasEnded() {
			s.pass(r, t, detect.Clean, false)
		} else {
			s.passAndShow(r, t)
		}
	})
}

// taskTexts screens the texts of a task that are over, and gives open those that may go on, each with the tail to start from.
func (s *screen) taskTexts(of *subject, open func(textKey, *run, *tail)) {
	for i := range of.holders {
		switch h := &of.holders[i]; {
		case h.kind == inArtifact:
			open(textKey{Artifact: unquote(h.id)}, s.runOf(h), &tail{})
		case h.kind == inMessage || h.kind == inHistory && h.fromUser:
			s.wholeHolder(h)
		}
	}
	runs, twin := of.statusMessages(s.doc)
	for _, earlier := range runs[:len(runs)-1] {
		s.pass(s.runOf(earlier...), &tail{}, detect.Clean, false)
	}
	last, start := s.runOf(runs[len(runs)-1]...), &tail{}
	if twin != nil {
		for i, at := range twin.texts {
			last.parts[len(last.parts)-len(twin.texts)+i].copy = at
		}
	}
	if len(runs) == 1 && len(runs[0]) > 0 && runs[0][0].kind == inHistory && of.isIn("working") { // the history is cut short, so this may be the rest of an earlier message
		start = resumed()
	}
	if len(last.parts) > 0 {
		open(textKey{IsStatus: true}, last, start)
	}
}

// pass screens a run that follows a tail, and edits its parts. What the tail held goes in front of the
// first part. With apart, or if there are no parts, it is returned instead.
func (s *screen) pass(r *run, t *tail, end detect.End, apart bool) (released []byte) {
	pieces := s.maskDecided(r, t, end)
	if len(r.parts) > 0 && !apart {
		pieces[0], pieces[1] = nil, append(pieces[0], pieces[1]...)
	}
	s.write(r, pieces[1:])
	return pieces[0]
}

// passAndShow is pass for a reader who may never get the rest. A tail that is a match already is shown as its mask,
// and one of a few letters as it is, since many ordinary words end as some token begins.
func (s *screen) passAndShow(r *run, t *tail) {
	const few = 3
	pieces := s.maskDecided(r, t, detect.More)
	if held := t.Enforced.Held; len(held) > 0 && len(r.parts) > 0 {
		probe := *t
		_, _, matches := s.enforced.Continue(&probe.Enforced, nil, detect.Clean)
		s.count(matches, place{r.parts[len(r.parts)-1].holder, textField})
		if len(matches) > 0 {
			last := slices.MaxFunc(matches, func(a, b detect.Match) int { return a.End - b.End })
			t.Shown = masked(held[:last.End], matches)
		} else if len(held) <= few && !slices.ContainsFunc(held, func(b byte) bool { return !isLetter(b) }) {
			t.Shown = slices.Clone(held)
		}
		pieces[len(pieces)-1] = append(pieces[len(pieces)-1], t.Shown...)
	}
	if probe := *t; len(r.parts) > 0 {
		_, _, matches := s.watched.Continue(&probe.Watched, nil, detect.Clean)
		s.count(matches, place{r.parts[len(r.parts)-1].holder, textField})
	}
	s.write(r, pieces[1:])
}

// maskDecided returns what may be shown of the text that the tail held, and then of each part.
func (s *screen) maskDecided(r *run, t *tail, end detect.End) [][]byte {
	s.maskPartsAlone(r, t)
	if len(r.parts) > 0 {
		t.Holder = r.parts[len(r.parts)-1].holder
	}
	watchedEnd := end
	if end == detect.Broken { // nothing was held back for these, so nothing counts as found
		watchedEnd = detect.Clean
	}
	s.advance(s.watched, &t.Watched, r, t.Holder, watchedEnd)
	text, ends, matches := s.advance(s.enforced, &t.Enforced, r, t.Holder, end)
	s.masks += len(matches)
	pieces := maskedPieces(text, ends, matches)
	if len(pieces[0]) > 0 || len(text) >= ends[0] {
		pieces[0], t.Shown = bytes.TrimPrefix(pieces[0], t.Shown), nil
	}
	return pieces
}

// advance counts what a set finds. It returns the text that is decided, and the ends of what was held and of each part.
func (s *screen) advance(set *detect.Set, t *detect.Tail, r *run, holder string, end detect.End) (decided []byte, ends []int, _ []detect.Match) {
	text, length, matches := set.Continue(t, r.text, end)
	held := len(text) - len(r.text)
	ends = append(make([]int, 0, len(r.ends)+1), held)
	for _, end := range r.ends {
		ends = append(ends, held+end)
	}
	for i, match := range matches {
		where := place{holder, textField}
		if piece := pieceOf(ends, match); piece > 0 {
			where.holder = r.parts[piece-1].holder
		}
		s.count(matches[i:i+1], where)
	}
	return text[:length], ends, matches
}

// maskPartsAlone finds the values that only joining would hide, as the parts "No. 1" and a card number make a longer number.
// Many readers put a line break between parts.
func (s *screen) maskPartsAlone(r *run, t *tail) {
	if len(r.parts) < 2 {
		return
	}
	unseen := func(set *detect.Set, from detect.Tail) func(i int) []detect.Match {
		text, _, found := set.Continue(&from, r.text, detect.Clean)
		joined := slices.Collect(merged(found))
		return func(i int) []detect.Match {
			offset := len(text) - len(r.text) + r.ends[i] - len(r.part(i))
			own := slices.DeleteFunc(set.Find(r.part(i), nil), func(match detect.Match) bool {
				next := sort.Search(len(joined), func(j int) bool { return joined[j].End > offset+match.Start })
				return next < len(joined) && joined[next].Start < offset+match.End
			})
			s.count(own, place{r.parts[i].holder, textField})
			return own
		}
	}
	watched, enforced := unseen(s.watched, t.Watched), unseen(s.enforced, t.Enforced)
	text, ends := make([]byte, 0, len(r.text)), make([]int, len(r.ends))
	for i := range r.parts {
		part := r.part(i)
		watched(i)
		if own := enforced(i); len(own) > 0 {
			part, r.parts[i].changed, s.masks = masked(part, own), true, s.masks+len(own)
		}
		text = append(text, part...)
		ends[i] = len(text)
	}
	r.text, r.ends = text, ends
}

func (s *screen) write(r *run, pieces [][]byte) {
	for i, part := range r.parts {
		if !part.changed && bytes.Equal(pieces[i], r.part(i)) {
			continue
		}
		s.edits = append(s.edits, edit{span: part.span, text: pieces[i]})
		if part.copy.end > 0 {
			s.edits = append(s.edits, edit{span: part.copy, text: pieces[i]})
		}
	}
}
