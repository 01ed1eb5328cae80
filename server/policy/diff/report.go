package diff

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/auditlog"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy"
)

const (
	maxCallers   = 20_000 // in all groups together
	shownCallers = 10     // of each group, in text
	maxTargets   = 20_000 // pairs of an agent and a method, in all groups together
)

// Change is what would become of a call.
type Change string

// The changes.
const (
	NewlyDenied     Change = "newly_denied"
	NewlyAllowed    Change = "newly_allowed"
	NewlyWaiting    Change = "newly_waiting"
	NoLongerWaiting Change = "no_longer_waiting"
	Unknown         Change = "unknown"
)

// The causes of Unknown that are not in the policy.
const (
	ByMissingAgent     = "missing_agent"
	ByIncompleteRecord = "incomplete_record"
)

// Report is what a policy would have done differently.
type Report struct {
	Total        int     `json:"total"` // every audit record
	NewlyDenied  int     `json:"newly_denied"`
	NewlyAllowed int     `json:"newly_allowed"`
	Unknown      int     `json:"unknown"`
	Skipped      int     `json:"skipped"` // lines that are not audit records
	Groups       []Group `json:"groups"`

	// These count the calls that would start or stop waiting for approval.
	NewlyWaiting    int `json:"newly_waiting"`
	NoLongerWaiting int `json:"no_longer_waiting"`
	// Unjudged names the content rules that mask or deny, and sentinel.custom for a deny_answer. What they would do is not in the report.
	Unjudged []string `json:"unjudged,omitempty"`
}

// Cause is a change and what makes it. For Unknown, the rule is one that reads a lost fact.
type Cause struct {
	Change    Change `json:"change"`
	DecidedBy string `json:"decided_by"`
	Rule      string `json:"rule"`
}

// Group is the calls that change for one cause.
type Group struct {
	Cause
	Count   int      `json:"count"`
	Callers []Caller `json:"callers"` // the busiest first
	// Unlisted counts the calls of callers for whom there was no more room.
	Unlisted int `json:"unlisted,omitempty"`
	// Targets are the same calls by agent and method, the busiest first, as far as there was room.
	Targets []Target `json:"targets"`
}

// Target is a group's calls of one method to one agent.
type Target struct {
	Agent  string `json:"agent"`
	Method string `json:"method"`
	Count  int    `json:"count"`
}

// Caller is one caller's calls in a group. The time and the trace are those of the first in the log.
type Caller struct {
	Subject string `json:"subject"` // "" is anonymous
	Count   int    `json:"count"`
	Time    string `json:"time"`
	TraceID string `json:"trace_id"`
}

type tally struct {
	Report
	groups  map[Cause]*Group
	callers map[callerKey]int // the place in its group
	targets map[targetKey]int // likewise
}

type callerKey struct {
	group   *Group
	subject string
}

type targetKey struct {
	group         *Group
	agent, method string
}

func (t *tally) addTarget(group *Group, r *auditlog.Record) {
	key := targetKey{group, bounded(r.Agent), bounded(string(r.Operation))}
	if i, listed := t.targets[key]; listed {
		group.Targets[i].Count++
	} else if len(t.targets) < maxTargets || len(group.Targets) < shownCallers {
		t.targets[key] = len(group.Targets)
		group.Targets = append(group.Targets, Target{key.agent, key.method, 1})
	}
}

func (t *tally) add(change Change, now verdict, r *auditlog.Record) {
	if t.groups == nil {
		t.groups, t.callers, t.targets = map[Cause]*Group{}, map[callerKey]int{}, map[targetKey]int{}
	}
	cause := Cause{change, now.decidedBy, now.rule}
	group := t.groups[cause]
	if group == nil {
		group = &Group{Cause: cause}
		t.groups[cause] = group
	}
	group.Count++
	t.addTarget(group, r)
	subject := bounded(r.Subject)
	if i, listed := t.callers[callerKey{group, subject}]; listed {
		group.Callers[i].Count++
	} else if len(t.callers) < maxCallers || len(group.Callers) < shownCallers {
		t.callers[callerKey{group, subject}] = len(group.Callers)
		group.Callers = append(group.Callers, Caller{subject, 1, bounded(cmp.Or(r.Start, r.Timestamp)), bounded(r.TraceID)})
	} else {
		group.Unlisted++
	}
}

// bounded cuts what is longer than in any record that Sentinel wrote.
func bounded(text string) string {
	const most = 600
	return safetext.Cut(text, most)
}

func (t *tally) report() *Report {
	report := t.Report
	report.Groups = []Group{}
	counts := map[Change]*int{
		NewlyDenied: &report.NewlyDenied, NewlyAllowed: &report.NewlyAllowed, Unknown: &report.Unknown,
		NewlyWaiting: &report.NewlyWaiting, NoLongerWaiting: &report.NoLongerWaiting,
	}
	for _, group := range t.groups {
		sorted := *group
		sorted.Callers = slices.SortedFunc(slices.Values(group.Callers), func(a, b Caller) int {
			return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Subject, b.Subject))
		})
		sorted.Targets = slices.SortedFunc(slices.Values(group.Targets), func(a, b Target) int {
			return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Agent, b.Agent), cmp.Compare(a.Method, b.Method))
		})
		report.Groups = append(report.Groups, sorted)
		*counts[group.Change] += group.Count
	}
	order := []Change{NewlyDenied, NewlyAllowed, NewlyWaiting, NoLongerWaiting, Unknown}
	slices.SortFunc(report.Groups, func(a, b Group) int {
		return cmp.Or(cmp.Compare(slices.Index(order, a.Change), slices.Index(order, b.Change)),
			cmp.Compare(b.Count, a.Count), cmp.Compare(a.Rule, b.Rule), cmp.Compare(a.DecidedBy, b.DecidedBy))
	})
	return &report
}

// String puts the report into lines for people. Callers' names are quoted, so none can steer a terminal.
func (r *Report) String() string {
	var out strings.Builder
	for _, group := range r.Groups {
		fmt.Fprintf(&out, "%d %s\n", group.Count, group.words())
		rest := group.Count
		for _, caller := range group.Callers[:min(shownCallers, len(group.Callers))] {
			name := "anonymous"
			if caller.Subject != "" {
				name = fmt.Sprintf("%q", caller.Subject)
			}
			fmt.Fprintf(&out, "%9d  %s\n", caller.Count, name)
			rest -= caller.Count
		}
		if rest > 0 {
			fmt.Fprintf(&out, "%9d  other callers\n", rest)
		}
		group.writeTargets(&out)
		out.WriteByte('\n')
	}
	if len(r.Unjudged) > 0 {
		fmt.Fprintf(&out, "Records do not hold what was said, so this leaves out what these would mask or deny: %q\n\n", r.Unjudged)
	}
	fmt.Fprintf(&out, "%d records: %d newly denied, %d newly allowed, %d unknown", r.Total, r.NewlyDenied, r.NewlyAllowed, r.Unknown)
	if r.NewlyWaiting+r.NoLongerWaiting > 0 {
		fmt.Fprintf(&out, ", %d newly waiting, %d no longer waiting", r.NewlyWaiting, r.NoLongerWaiting)
	}
	if r.Skipped > 0 {
		fmt.Fprintf(&out, " (other lines skipped: %d)", r.Skipped)
	}
	return out.String() + "\n"
}

func (g *Group) writeTargets(out *strings.Builder) {
	out.WriteString("  by agent and method:\n")
	rest := g.Count
	for _, target := range g.Targets[:min(shownCallers, len(g.Targets))] {
		fmt.Fprintf(out, "%9d  %q %q\n", target.Count, target.Agent, target.Method)
		rest -= target.Count
	}
	if rest > 0 {
		fmt.Fprintf(out, "%9d  others\n", rest)
	}
}

func (c Cause) words() string {
	change := strings.ReplaceAll(string(c.Change), "_", " ")
	switch {
	case c.DecidedBy == ByIncompleteRecord:
		return "unknown: the record is incomplete"
	case c.DecidedBy == ByMissingAgent:
		return "unknown: the agent is not in the configuration"
	case c.DecidedBy == policy.ByContent:
		return "unknown: the content rule that blocked them is gone, and another may block them"
	case c.Change == NoLongerWaiting:
		return change + " for approval"
	case c.Change == NewlyWaiting:
		return fmt.Sprintf("%s for approval under %q", change, c.Rule)
	case c.Change == Unknown:
		return fmt.Sprintf("unknown: %q reads a fact that records lack", c.Rule)
	case c.DecidedBy == policy.ByRBAC:
		return change + " by RBAC"
	case c.DecidedBy == policy.ByDefault:
		return change + " by default"
	default:
		return fmt.Sprintf("%s by %q", change, c.Rule)
	}
}
