// Package content applies content rules to what callers and agents say.
//
// It decides nothing: Rego has said, for each detector, what a finding leads to. It reads every string, key and number of
// a document in any dialect, but for the protocol's own ids and webhooks. A mask is the same however a stream is cut.
// Nothing that it reports holds a value that was found. It does no I/O.
package content

import (
	"errors"
	"maps"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// Unreadable stands for a detector that finds every inline file that is not text.
const Unreadable = "unreadable_file"

// MaxMasks bounds the masks in one document, and so the memory that masking takes.
const MaxMasks = 50_000

// ErrTooManyMasks is the error for a document that needs more than MaxMasks.
var ErrTooManyMasks = errors.New("it has too many values to mask")

// Action is what a rule does with a finding.
type Action string

// The actions.
const (
	Deny Action = "deny"
	Mask Action = "mask"
	Flag Action = "flag"
)

// Treatment is what one rule does with one detector's findings.
type Treatment struct {
	Rule   string
	Action Action
	Shadow bool
}

// Plan is what policy has decided about the content of one call. It is immutable.
type Plan struct {
	// Requests and Answers are nil where there is nothing to look for.
	Requests, Answers *Rules
	// JudgesAnswers is set if the operators' Rego has a deny_answer.
	JudgesAnswers bool
}

// Rules are those that apply to one direction of one call. They are immutable. Nil rules find nothing.
type Rules struct {
	treatments map[string][]Treatment
	// The findings of enforced are masked or denied. Those of watched are only counted, so they delay no stream.
	enforced, watched, all *detect.Set
	checkers               []string
	enforces               bool
}

// NewRules takes, by detector, the treatment of every rule that applies. The first that is no shadow is the one that is carried out.
// A name that is neither in the catalog nor Unreadable is a checker's. With findAll, the whole catalog is searched for,
// so that Rego can see it. It returns nil if there is nothing to look for.
func NewRules(catalog *detect.Catalog, treatments map[string][]Treatment, findAll bool) *Rules {
	r := &Rules{treatments: maps.Clone(treatments)}
	if findAll {
		r.treatments = map[string][]Treatment{Unreadable: nil}
		for _, name := range catalog.Names() {
			r.treatments[name] = nil
		}
		maps.Copy(r.treatments, treatments)
	}
	if len(r.treatments) == 0 {
		return nil
	}
	var enforced, watched []string
	for _, name := range slices.Sorted(maps.Keys(r.treatments)) {
		r.enforces = r.enforces || r.hides(name)
		switch {
		case name == Unreadable:
		case !slices.Contains(catalog.Names(), name):
			r.checkers = append(r.checkers, name)
		case r.hides(name):
			enforced = append(enforced, name)
		default:
			watched = append(watched, name)
		}
	}
	r.enforced, r.watched, r.all = catalog.Select(enforced), catalog.Select(watched), catalog.Select(slices.Concat(enforced, watched))
	return r
}

// carriedOut is the treatment that a detector's findings get. It has no action if no rule is enforced.
func (r *Rules) carriedOut(detector string) Treatment {
	for _, treatment := range r.treatments[detector] {
		if !treatment.Shadow {
			return treatment
		}
	}
	return Treatment{}
}

// hides reports whether what the detector finds must not pass.
func (r *Rules) hides(detector string) bool {
	action := r.carriedOut(detector).Action
	return action == Deny || action == Mask
}

// Enforces reports whether any rule masks or denies.
func (r *Rules) Enforces() bool { return r != nil && r.enforces }

// Finding is how often a detector found something in one kind of place, such as artifact.text.
type Finding struct {
	Detector, Place string
	Count           int
}

// Hit is a finding under a rule. With no rule, only Rego has asked for it.
type Hit struct {
	Finding
	Treatment
}

// Result is what rules made of a document.
type Result struct {
	// Body is the masked document, or nil if nothing was changed.
	Body     []byte
	Findings []Finding
	// Checked are those of the findings that are a checker's.
	Checked []Finding
	Hits    []Hit
	// Denial is the hit for which the document must not pass, or nil.
	Denial *Hit
}

func (r *Rules) resultOf(body []byte, findings []Finding) Result {
	result := Result{Body: body, Findings: findings}
	for _, finding := range findings {
		if slices.Contains(r.checkers, finding.Detector) {
			result.Checked = append(result.Checked, finding)
		}
		treatments := r.treatments[finding.Detector]
		if len(treatments) == 0 {
			treatments = []Treatment{{}}
		}
		for _, treatment := range treatments {
			result.Hits = append(result.Hits, Hit{finding, treatment})
		}
		if treatment := r.carriedOut(finding.Detector); treatment.Action == Deny && result.Denial == nil {
			result.Denial = &Hit{finding, treatment}
		}
	}
	return result
}

// Request screens a call's body.
func (r *Rules) Request(call *a2a.Call, ask Ask) (Result, error) {
	if r == nil || len(call.Body) == 0 {
		return Result{}, nil
	}
	return r.screen(call.Body, layoutOf(call.Operation), ask, (*screen).wholeTexts)
}

// Answer screens a whole answer to an operation, in any dialect. Of an unfinished task it leaves out
// the ends of texts that could still become a match.
func (r *Rules) Answer(op a2a.Operation, body []byte, ask Ask) (Result, error) {
	if r == nil || len(body) == 0 {
		return Result{}, nil
	}
	return r.screen(body, layoutOf(op), ask, (*screen).answerTexts)
}

// Redact masks all that the rules look for, whatever they do with it, in JSON or in plain text. It is for logs.
func (r *Rules) Redact(text []byte) []byte {
	if r == nil {
		return text
	}
	s := newScreen(r, text)
	defer s.release()
	s.enforced, s.watched, s.masksAll = r.all, nil, true
	switch redacted, err := s.run(layout{}, (*screen).wholeTexts); {
	case err != nil:
		return []byte("[redacted]")
	case redacted != nil:
		return redacted
	default:
		return text
	}
}

// screen has the checkers go first, so that they judge an event as it came, whatever a stream holds back of it.
func (r *Rules) screen(doc []byte, as layout, ask Ask, texts func(*screen, *subject)) (Result, error) {
	s := newScreen(r, doc)
	defer s.release()
	checked, checkErr := s.askCheckers(as, ask)
	if checked != nil {
		s.doc = checked
	}
	masked, err := s.run(as, texts) // even after an error, since a stream must keep its place
	if masked == nil {
		masked = checked
	}
	return r.resultOf(masked, s.findings), errors.Join(checkErr, err)
}
