package chain

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxListed bounds the problems, and the notes.
const maxListed = 100

// Kind is a kind of tampering.
type Kind string

// The kinds.
const (
	Edited       Kind = "edited"
	Removed      Kind = "removed"
	Reordered    Kind = "reordered"
	Repeated     Kind = "repeated"
	Unchained    Kind = "unchained"
	BadSignature Kind = "bad_signature"
)

// State is how the lines of a run end.
type State string

// The states. Only a run that has Stopped is known to be whole.
const (
	Stopped  State = "stopped"
	Rotated  State = "rotated"
	Followed State = "followed"
	Open     State = "open"
)

// Report is what verification has found.
type Report struct {
	OK       bool `json:"ok"`
	Records  int  `json:"records"`  // the lines that are no signatures
	Unsigned int  `json:"unsigned"` // of those
	// Lost counts the lines that the gateway says it could not write.
	Lost    int64 `json:"lost"`
	Skipped int   `json:"skipped"` // lines of other logs
	Runs    []Run `json:"runs"`

	ProblemCount int       `json:"problem_count"`
	Problems     []Finding `json:"problems"`
	Notes        []Finding `json:"notes"`
}

// Run is the lines of one process.
type Run struct {
	ID         string    `json:"id"`
	Begin      string    `json:"begin"` // file:line
	End        string    `json:"end"`
	State      State     `json:"state"`
	LastSigned time.Time `json:"last_signed"`
	Records    int       `json:"records"`
	Unsigned   int       `json:"unsigned"`
	Lost       int64     `json:"lost"`
}

// Finding is something to say about a line. A note has no Kind.
type Finding struct {
	Kind    Kind   `json:"kind,omitempty"`
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"`
	Message string `json:"message"`
}

func (f Finding) String() string {
	if f.File == "" {
		return f.Message
	}
	return fmt.Sprintf("%s:%d: %s", f.File, f.Line, f.Message)
}

func (r *Report) problem(kind Kind, at place, format string, args ...any) {
	if r.ProblemCount++; len(r.Problems) < maxListed {
		r.Problems = append(r.Problems, Finding{kind, at.file, at.line, fmt.Sprintf(format, args...)})
	}
}

func (r *Report) note(at place, format string, args ...any) {
	if len(r.Notes) < maxListed {
		r.Notes = append(r.Notes, Finding{"", at.file, at.line, fmt.Sprintf(format, args...)})
	}
}

// checkLink compares the last line of a segment with what the run's next line says of it.
func (r *Report) checkLink(before *segment, next link, at place) {
	if next.prev != before.hash {
		r.problem(Edited, before.end, "this line was edited: the next of its run, at %s, has another hash for it", at)
	}
}

// nothingVerified says one thing in the place of a problem with every line.
func (r *Report) nothingVerified(signatures int) *Report {
	*r = Report{Skipped: r.Skipped}
	if signatures > 0 {
		r.problem(BadSignature, place{}, "no given key made any of the %d signatures; give the public key of logging.audit.signing_key", signatures)
	} else {
		r.problem(Unchained, place{}, "there is no signature; the gateway writes them when logging.audit.signing_key is set")
	}
	return r.finish()
}

func (r *Report) finish() *Report {
	r.OK = r.ProblemCount == 0
	r.Runs, r.Problems, r.Notes = append([]Run{}, r.Runs...), append([]Finding{}, r.Problems...), append([]Finding{}, r.Notes...)
	slices.SortStableFunc(r.Runs, func(a, b Run) int { return a.LastSigned.Compare(b.LastSigned) })
	for _, run := range r.Runs {
		r.Records, r.Unsigned, r.Lost = r.Records+run.Records, r.Unsigned+run.Unsigned, r.Lost+run.Lost
	}
	return r
}

// Whole reports whether every record is signed, none was lost, and every run has stopped or gone on in another file.
func (r *Report) Whole() bool {
	return r.OK && r.Unsigned == 0 && r.Lost == 0 &&
		!slices.ContainsFunc(r.Runs, func(run Run) bool { return run.State != Stopped && run.State != Rotated })
}

// String puts the report into lines for people.
func (r *Report) String() string {
	var out strings.Builder
	for _, problem := range r.Problems {
		fmt.Fprintln(&out, problem)
	}
	if !r.OK {
		fmt.Fprintf(&out, "FAILED (problems: %d)\n", r.ProblemCount)
		return out.String()
	}
	for _, note := range r.Notes {
		fmt.Fprintln(&out, note)
	}
	for _, run := range r.Runs {
		if run.State != Stopped {
			fmt.Fprintf(&out, "%s: run %s %s; it last signed at %s (unsigned records at its end: %d)\n",
				run.End, run.ID, run.State.words(), run.LastSigned.Format(time.RFC3339), run.Unsigned)
		}
		if run.Lost > 0 {
			fmt.Fprintf(&out, "%s: run %s says that it could not write some lines: %d\n", run.End, run.ID, run.Lost)
		}
	}
	fmt.Fprintf(&out, "OK (records: %d, signed: %d, unsigned: %d, runs: %d", r.Records, r.Records-r.Unsigned, r.Unsigned, len(r.Runs))
	if r.Skipped > 0 {
		fmt.Fprintf(&out, ", other lines: %d", r.Skipped)
	}
	return out.String() + ")\n"
}

func (s State) words() string {
	switch s {
	case Rotated:
		return "goes on in a later log, which was not given"
	case Followed:
		return "has not signed a stop, and a later run has seen its last signature"
	default:
		return "has not signed a stop: it is still running, it crashed, or its end was cut off"
	}
}
