package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"time"
)

// maxSegments bounds memory. A log that is whole has one for each run in each file.
const maxSegments = 200_000

// Verifier checks logs, which it takes in any order. It is not safe for concurrent use.
type Verifier struct {
	keys       []publicKey
	files      int
	segments   []*segment
	references []foundReference
	began      map[string]time.Time // the first signature of each log
	newest     time.Time
	report     Report

	signatures, badSignatures int
}

// place is a line of a file.
type place struct {
	file string
	// fileNumber tells a file from the same one given again.
	fileNumber, line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

// segment is lines of one run that follow each other in one file.
type segment struct {
	first      link
	begin, end place
	opensWith  Event // "" unless its first line is a signature
	seq        uint64
	hash       digest

	signedSeq uint64 // 0 if it has no signature
	signed    statement
	records   int
	unsigned  int      // of the records
	tail      []digest // of the lines after the last signature, up to maxUnsigned
}

type foundReference struct {
	reference
	at  place
	log string
	// passed is whether the file had the line by then.
	passed bool
}

// NewVerifier trusts the public keys in the PEM files.
func NewVerifier(keyFiles []string) (*Verifier, error) {
	v := &Verifier{began: map[string]time.Time{}}
	for i, file := range keyFiles {
		keys, err := readPublicKeys(file)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		v.keys = append(v.keys, keys...)
	}
	return v, nil
}

// fileReader is the state of one file.
type fileReader struct {
	*Verifier
	at   place
	open map[string]*segment // by run
	// early are the records that stand before any line with a link.
	early      int
	firstEarly place
}

// Read takes one file, whose lines each calls visit with.
func (v *Verifier) Read(name string, each func(visit func(line []byte) error) error) error {
	v.files++
	r := fileReader{Verifier: v, at: place{name, v.files, 0}, open: map[string]*segment{}}
	err := each(r.line)
	if r.early > 0 {
		r.rejectEarly()
	}
	return err
}

func (r *fileReader) line(line []byte) error {
	r.at.line++
	if line = bytes.TrimSpace(line); len(line) == 0 {
		return nil
	}
	line = line[max(0, bytes.IndexByte(line, '{')):] // a collector may have put a prefix before it
	body, l, linked := cutLink(line)
	if !linked {
		r.unlinked(line)
		return nil
	}
	s, err := r.segmentFor(l)
	if err != nil {
		return err
	}
	s.seq, s.hash, s.end = l.seq, sha256.Sum256(line), r.at
	if !isSignature(line) {
		s.records, s.unsigned = s.records+1, s.unsigned+1
	} else if r.signature(s, body, l) {
		return nil
	}
	if len(s.tail) < maxUnsigned {
		s.tail = append(s.tail, s.hash)
	}
	return nil
}

// unlinked lets pass what no reader would take for a record: the operational log, and half a line.
func (r *fileReader) unlinked(line []byte) {
	var first json.RawMessage
	whole := json.NewDecoder(bytes.NewReader(line)).Decode(&first) == nil
	var fields struct {
		Msg        any
		Attributes json.RawMessage
	}
	_ = json.Unmarshal(first, &fields) // anything but an object has neither
	switch isRecord := fields.Attributes != nil || fields.Msg == "audit" || fields.Msg == "call_open" || fields.Msg == signatureMsg; {
	case !whole && bytes.HasPrefix(line, []byte(`{"timestamp"`)):
		r.report.note(r.at, "half a line, as a crash or a full disk leaves; it is not counted")
	case !isRecord && len(first) == len(line), !whole && !bytes.Contains(line, []byte(`"attributes"`)):
		r.report.Skipped++
	case len(r.open) > 0:
		r.report.problem(Unchained, r.at, "this record is in no chain: it was added or edited, or written without the key")
	default:
		if r.early++; r.early == 1 {
			r.firstEarly = r.at
		}
	}
}

func (r *fileReader) rejectEarly() {
	r.report.problem(Unchained, r.firstEarly, "records in no chain, from here on: %d; they were added or edited, or written without the key", r.early)
	r.early = 0
}

func (r *fileReader) segmentFor(l link) (*segment, error) {
	s := r.open[l.run]
	if s != nil && l.seq == s.seq+1 {
		r.report.checkLink(s, l, r.at)
		return s, nil
	}
	if s != nil && l.seq <= s.seq {
		r.report.problem(Reordered, r.at, "line %d of run %s comes after its line %d", l.seq, l.run, s.seq)
	}
	if len(r.segments) == maxSegments {
		return nil, fmt.Errorf("the lines are in more than %d pieces; verify the logs as they were written, not sorted or filtered", maxSegments)
	}
	s = &segment{first: l, begin: r.at}
	r.open[l.run], r.segments = s, append(r.segments, s)
	return s, nil
}

// signature reports whether the line's holds.
func (r *fileReader) signature(s *segment, body []byte, l link) bool {
	said, ok := readSignature(body, l, r.keys)
	if !ok {
		r.badSignatures++
		r.report.problem(BadSignature, r.at, "no given key made this signature: it or a line before it was edited, or the run had another key")
		return false
	}
	r.signatures++
	s.signedSeq, s.signed, s.unsigned, s.tail = l.seq, said, 0, nil
	if l.seq == s.first.seq {
		s.opensWith = said.Event
	}
	if began, known := r.began[said.Log]; !known || said.Time.Before(began) {
		r.began[said.Log] = said.Time
	}
	if said.Time.After(r.newest) {
		r.newest = said.Time
	}
	for _, followed := range said.Follows {
		other := r.open[followed.Run]
		r.references = append(r.references, foundReference{followed, r.at, said.Log, other != nil && other.seq >= followed.Seq})
	}
	if r.early > 0 && said.Event == Start && len(said.Follows) == 0 {
		r.report.note(r.firstEarly, "records from before signing began, which nothing vouches for: %d", r.early)
		r.report.Records, r.report.Unsigned, r.early = r.report.Records+r.early, r.report.Unsigned+r.early, 0
	} else if r.early > 0 {
		r.rejectEarly()
	}
	return true
}
