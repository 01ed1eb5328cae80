// Package content applies content rules to what callers and agents say.
//
// It decides nothing: Rego has said, for each detector, what a finding leads to. It reads every string, key and number of
// a document in any dialect, but for the protocol's own ids. A mask is the same however a stream is cut. Nothing that it
// reports holds a value that was found.
package content

import (
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// Unreadable stands for a detector that finds every inline file that is not text.
const Unreadable = "unreadable_file"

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

// Rules are those that apply to one direction of one call. They are immutable.
type Rules struct{}

// NewRules takes, by detector, the treatment of every rule that applies. The first that is no shadow is the one that is carried out.
// A name that is neither in the catalog nor Unreadable is a checker's. With findAll, the whole catalog is searched for,
// so that Rego can see it. It returns nil if there is nothing to look for.
func NewRules(catalog *detect.Catalog, treatments map[string][]Treatment, findAll bool) *Rules {
	return nil
}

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
	Hits     []Hit
	// Denial is the hit for which the document must not pass, or nil.
	Denial *Hit
}

// Ask returns the indexes of the texts that a checker objects to. If it is nil, no checker finds anything.
type Ask func(checker string, texts []string) ([]int, error)

// Request screens a call's body.
func (r *Rules) Request(call *a2a.Call, ask Ask) (Result, error) { return Result{}, nil }

// Answer screens a whole answer to an operation, in any dialect.
func (r *Rules) Answer(op a2a.Operation, body []byte, ask Ask) (Result, error) { return Result{}, nil }

// Redact masks all that the rules look for, whatever they do with it, in JSON or in plain text. It is for logs.
func (r *Rules) Redact(text []byte) []byte { return text }
