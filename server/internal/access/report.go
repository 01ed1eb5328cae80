package access

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/policy"
)

// Report is who can reach an agent.
type Report struct {
	Agent      string   `json:"agent"`
	Visibility string   `json:"visibility"`
	Revision   string   `json:"revision"`
	Rows       []Row    `json:"callers"`
	Notes      []string `json:"notes"`
}

// Kind is a kind of caller.
type Kind string

// The kinds. The last three are anyone else.
const (
	Team       Kind = "team"
	Role       Kind = "role"
	User       Kind = "user"
	APIKey     Kind = "key"
	Verified   Kind = "verified"
	Unverified Kind = "unverified"
	Anonymous  Kind = "anonymous"
)

// Who is a caller, or a group of them.
type Who struct {
	Kind Kind   `json:"kind"`
	Name string `json:"name,omitempty"`
	// Detail tells apart those of one name: a key's id, or a user's workspace.
	Detail string `json:"detail,omitempty"`
}

// Answer is whether a call gets through.
type Answer string

// The answers.
const (
	Yes      Answer = "yes"
	Approval Answer = "approval"
	Depends  Answer = "depends"
	No       Answer = "no"
)

// answers lists them from the most access to the least.
func answers() []Answer { return []Answer{Yes, Approval, Depends, No} }

// Row is what a caller may do, directly or through another agent.
type Row struct {
	Who
	Via string `json:"via,omitempty"`
	// Access is the better answer of those for message/send and message/stream.
	Access   Answer    `json:"access"`
	Outcomes []Outcome `json:"outcomes"` // the first has message/send
}

// Outcome is the verdict on some methods.
type Outcome struct {
	Methods []string `json:"methods"`
	Verdict
}

// Verdict is an answer and its cause. With Depends, the cause is that of Otherwise.
type Verdict struct {
	Answer    Answer           `json:"answer"`
	DecidedBy string           `json:"decided_by"`
	Rule      string           `json:"rule,omitempty"`
	Position  yamldoc.Position `json:"position,omitzero"`
	Detail    string           `json:"detail,omitempty"`
	Approvals []string         `json:"approvals,omitempty"` // the rules under which the call waits

	DependsOn  []string    `json:"depends_on,omitempty"`
	Exceptions []Exception `json:"exceptions,omitempty"`
	Unlisted   int         `json:"unlisted,omitempty"` // more exceptions
	Otherwise  Answer      `json:"otherwise,omitempty"`
}

// Exception is another answer, and when it is given.
type Exception struct {
	Answer Answer `json:"answer"`
	When   string `json:"when"`
	Rule   string `json:"rule,omitempty"`
	// DependsOn is what the answer still turns on in this case.
	DependsOn []string `json:"depends_on,omitempty"`
}

func (e Exception) line() string {
	switch {
	case len(e.DependsOn) > 0:
		return e.When + ", it depends on " + strings.Join(e.DependsOn, ", ")
	case e.Answer == Depends:
		return e.When + ", it may differ"
	case e.Rule == "" || e.Rule == compiler.CustomRule:
		return fmt.Sprintf("%s %s", e.Answer, e.When)
	default:
		return fmt.Sprintf("%s %s, by %q", e.Answer, e.When, e.Rule)
	}
}

func (o Outcome) equal(other Outcome) bool { return reflect.DeepEqual(o, other) }

func (r *Row) add(method string, verdict Verdict) {
	if a2a.Operation(method).SendsMessage() && slices.Index(answers(), verdict.Answer) < slices.Index(answers(), r.Access) {
		r.Access = verdict.Answer
	}
	i := slices.IndexFunc(r.Outcomes, func(o Outcome) bool { return reflect.DeepEqual(o.Verdict, verdict) })
	if i < 0 {
		i, r.Outcomes = len(r.Outcomes), append(r.Outcomes, Outcome{Verdict: verdict})
	}
	r.Outcomes[i].Methods = append(r.Outcomes[i].Methods, method)
}

// Title quotes a name, so that none can steer a terminal.
func (r Row) Title() string {
	title := fmt.Sprintf("%s %q", r.Kind, r.Name)
	if r.Name == "" {
		title = fmt.Sprintf("anyone else (%s)", r.Kind)
	}
	if r.Detail != "" {
		title += " (" + r.Detail + ")"
	}
	if r.Via != "" {
		title += " via " + r.Via
	}
	return title
}

// Shown returns the outcomes for people to read: the longest list of methods comes last, and is not spelt out.
func (r Row) Shown() []Outcome {
	shown := slices.Clone(r.Outcomes)
	slices.SortStableFunc(shown, func(a, b Outcome) int { return len(a.Methods) - len(b.Methods) })
	if shown[len(shown)-1].Methods = []string{"every other method"}; len(shown) == 1 {
		shown[0].Methods = []string{"every method"}
	}
	return shown
}

// MethodList is the methods on one line.
func (o Outcome) MethodList() string { return strings.Join(o.Methods, ", ") }

// Lines says why: in one line, or with Depends in one for each case.
func (v Verdict) Lines() []string {
	if v.Answer != Depends {
		return []string{v.cause()}
	}
	lines := []string{"on " + strings.Join(v.DependsOn, ", ")}
	for _, e := range v.Exceptions {
		lines = append(lines, e.line())
	}
	if v.Unlisted > 0 {
		lines = append(lines, fmt.Sprint("and more cases: ", v.Unlisted))
	}
	return append(lines, fmt.Sprintf("otherwise %s, %s", v.Otherwise, v.cause()))
}

func (v Verdict) cause() (cause string) {
	switch v.DecidedBy {
	case policy.ByRule:
		cause = fmt.Sprintf("by rule %q (%s)", v.Rule, v.Position)
	case policy.ByDefault:
		cause = "by default"
	case policy.ByRego:
		cause = "by the Rego in " + v.Detail
	case policy.ByRBAC:
		cause = "by RBAC: " + v.Detail
	default:
		cause = v.Detail
	}
	if len(v.Approvals) > 0 {
		cause += fmt.Sprintf(", once approved under %q", v.Approvals)
	}
	return cause
}

// String puts the report into lines for people.
func (r *Report) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "Who can reach %s (visibility: %s)\n", r.Agent, r.Visibility)
	for _, row := range r.Rows {
		fmt.Fprintf(&out, "\n%s\n", row.Title())
		for _, outcome := range row.Shown() {
			fmt.Fprintf(&out, "  %-9s %s: %s\n", outcome.Answer, outcome.MethodList(), strings.Join(outcome.Lines(), "\n              "))
		}
	}
	if len(r.Notes) > 0 {
		out.WriteString("\n" + strings.Join(r.Notes, "\n") + "\n")
	}
	return out.String()
}
