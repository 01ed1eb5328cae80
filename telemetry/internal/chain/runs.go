package chain

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
)

// silence is how far a run's last signature may lie behind another's before the run must have ended.
const silence = 3 * heartbeat

// run is the segments of one process, in the order of their lines.
type run struct {
	segments []*segment
	signer   *segment // the one with the last signature, or nil
	last     *segment
	// followed is the last of its lines that another run names.
	followed uint64
}

// Report joins what was read. With partial, runs may lack their beginnings and their ends. Call it once.
func (v *Verifier) Report(partial bool) *Report {
	report := &v.report
	if v.signatures == 0 {
		return report.nothingVerified(v.badSignatures)
	}
	runs := v.runs()
	for _, found := range v.references {
		v.checkReference(found, runs[found.Run], partial)
	}
	for _, id := range slices.Sorted(maps.Keys(runs)) {
		r := runs[id]
		v.checkBeginning(r, partial)
		v.checkJoints(r)
		v.checkEnd(r, partial)
	}
	return report.finish()
}

func (v *Verifier) runs() map[string]*run {
	slices.SortStableFunc(v.segments, func(a, b *segment) int { return cmp.Compare(a.first.seq, b.first.seq) })
	runs := map[string]*run{}
	for _, s := range v.segments {
		r := runs[s.first.run]
		if r == nil {
			r = &run{last: s}
			runs[s.first.run] = r
		}
		r.segments = append(r.segments, s)
		if s.seq > r.last.seq {
			r.last = s
		}
		if s.signedSeq > 0 && (r.signer == nil || s.signedSeq > r.signer.signedSeq) {
			r.signer = s
		}
	}
	return runs
}

// checkReference looks for the line of another run that a signature names. R is nil if no log has that run.
func (v *Verifier) checkReference(found foundReference, r *run, partial bool) {
	if r == nil || found.Seq < r.segments[0].first.seq {
		if inSameFile := found.Time.IsZero(); !partial && inSameFile || !inSameFile && v.began[found.log].Before(found.Time) {
			v.report.problem(Removed, found.at, "this signature follows line %d of run %s, which is missing", found.Seq, found.Run)
		}
		return
	}
	if r.followed = max(r.followed, found.Seq); found.Seq > r.last.seq {
		v.report.problem(Removed, r.last.end, "run %s ends here at its line %d, and the signature at %s saw its line %d", found.Run, r.last.seq, found.at, found.Seq)
	}
	for _, s := range r.segments {
		if found.Seq < s.first.seq || found.Seq > s.seq {
			continue
		}
		if s.begin.fileNumber == found.at.fileNumber && !found.passed {
			v.report.problem(Reordered, found.at, "this signature stands before line %d of run %s, which was written first", found.Seq, found.Run)
		}
		// A line before the run's own signature needs no other.
		tailStart := max(s.signedSeq+1, s.first.seq)
		if i := found.Seq - tailStart; found.Seq >= tailStart && i < uint64(len(s.tail)) && hex.EncodeToString(s.tail[i][:]) != found.Hash {
			v.report.problem(Edited, s.end, "the last lines of run %s are not those that the signature at %s saw", found.Run, found.at)
		}
	}
}

func (v *Verifier) checkBeginning(r *run, partial bool) {
	switch first := r.segments[0]; {
	case r.signer == nil:
		v.report.problem(Unchained, first.begin, "no given key has signed any line of run %s", first.first.run)
	case first.opensWith == Start:
	case first.opensWith == Reopen || partial:
		v.report.note(first.begin, "run %s began in an earlier log, which was not given", first.first.run)
	case first.first.seq > 1:
		v.report.problem(Removed, first.begin, "run %s begins here at its line %d: the start of the file was cut off; for an excerpt, add --partial", first.first.run, first.first.seq)
	default:
		v.report.problem(Edited, first.begin, "run %s does not begin with a signature", first.first.run)
	}
}

func (v *Verifier) checkJoints(r *run) {
	before := r.segments[0]
	left := map[int]bool{} // the files that the run has gone on from
	for _, s := range r.segments[1:] {
		switch id := s.first.run; {
		case s.first.seq <= before.seq:
			v.report.problem(Repeated, s.begin, "line %d of run %s is there twice", s.first.seq, id)
		case s.first.seq > before.seq+1:
			v.report.problem(Removed, s.begin, "lines of run %s are missing between %s and here: %d", id, before.end, s.first.seq-before.seq-1)
		case left[s.begin.fileNumber]:
			v.report.problem(Reordered, before.begin, "this line of run %s belongs before %s", id, s.begin)
		default:
			v.report.checkLink(before, s.first, s.begin)
		}
		if s.begin.fileNumber != before.begin.fileNumber {
			left[before.begin.fileNumber] = true
		}
		if s.seq > before.seq {
			before = s
		}
	}
}

func (v *Verifier) checkEnd(r *run, partial bool) {
	if r.signer == nil {
		return
	}
	said, end := r.signer.signed, r.last.end
	shown := Run{ID: r.last.first.run, Begin: r.segments[0].begin.String(), End: end.String(), LastSigned: said.Time, Lost: said.Lost, State: Open}
	for _, s := range r.segments {
		if shown.Records += s.records; s.seq > r.signer.signedSeq {
			shown.Unsigned += s.unsigned
		}
	}
	unsigned, silent := r.last.seq-r.signer.signedSeq, v.newest.Sub(said.Time) > silence
	switch {
	case said.Event == Stop && unsigned > 0:
		v.report.problem(Unchained, end, "run %s has lines after the signature with which it stopped", shown.ID)
	case said.Event == Stop:
		shown.State = Stopped
	case unsigned > maxUnsigned:
		v.report.problem(Removed, end, "run %s ends with %d unsigned lines, and a crash leaves at most %d: signatures were removed", shown.ID, unsigned, maxUnsigned)
	case r.followed >= r.signer.signedSeq && (silent || r.followed == r.last.seq):
		shown.State = Followed
	case silent && !partial:
		v.report.problem(Removed, end, "run %s breaks off here while others go on, and none saw its end: it crashed, or its end was removed", shown.ID)
	case said.Event == Rotate:
		shown.State = Rotated
	}
	v.report.Runs = append(v.report.Runs, shown)
}
