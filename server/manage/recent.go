package manage

import (
	"cmp"
	"encoding/hex"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/internal/history"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	// recentKept is how many records of each outcome are kept.
	recentKept = 500
	// listedDecisions is the length of a list, unless another is asked for.
	listedDecisions = 50
)

// Recent remembers the latest records. Each outcome has a ring of its own, so that none pushes out another.
type Recent struct {
	// History, if set, is given each record that is remembered here.
	History *history.Store

	allowed, blocked, failed ring
	tally                    tally
}

// ring leaves formatting and cleaning to the reader, since every request pays for what Observe does.
type ring struct {
	mu      sync.Mutex
	count   uint64
	entries []history.Entry
}

// Observe takes a finished record.
func (r *Recent) Observe(rec *telemetry.Record) {
	if rec.Protocol == ConsoleProtocol && !rec.Change && !rec.Blocked { // a live page would fill the list with itself
		return
	}
	entry := r.History.EntryOf(rec)
	r.tally.add(&entry)
	r.ringOf(entry.Outcome).add(&entry)
	r.History.Add(&entry)
}

// ringOf is nil for what is no outcome.
func (r *Recent) ringOf(outcome string) *ring {
	switch outcome {
	case history.Allowed:
		return &r.allowed
	case history.Blocked:
		return &r.blocked
	case history.Failed:
		return &r.failed
	default:
		return nil
	}
}

func (r *ring) add(e *history.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.entries) < recentKept {
		r.entries = append(r.entries, *e)
	} else {
		r.entries[r.count%recentKept] = *e
	}
	r.count++
}

func (r *ring) read() (entries []history.Entry, count uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.entries), r.count
}

// choose returns the entries with an outcome, or with any for "", that are wanted, and how many there have been with that outcome.
func (r *Recent) choose(outcome string, wanted func(*history.Entry) bool) (found []history.Entry, total uint64) {
	for _, each := range Outcomes() {
		if outcome == "" || outcome == each {
			entries, count := r.ringOf(each).read()
			found, total = append(found, slices.DeleteFunc(entries, func(e history.Entry) bool { return !wanted(&e) })...), total+count
		}
	}
	return found, total
}

// Outcomes are all that a Decision may have.
func Outcomes() []string { return []string{history.Allowed, history.Blocked, history.Failed} }

// DecisionQuery chooses among the recent decisions.
type DecisionQuery struct {
	Agent  string    `json:"agent,omitempty" jsonschema:"Only requests to the agent with this slug"`
	Reason string    `json:"reason,omitempty" jsonschema:"Only this block_reason, such as policy_violation; or this failure of an allowed call, such as upstream_error"`
	Since  time.Time `json:"since,omitzero" jsonschema:"Only requests from this RFC 3339 time on"`
	Limit  uint16    `json:"limit,omitempty" jsonschema:"At most this many; 50 by default"`
}

// Decisions is an answer to a DecisionQuery.
type Decisions struct {
	Requests []Decision `json:"requests" jsonschema:"Newest first"`
	Total    uint64     `json:"total" jsonschema:"How many there have been since the start, whatever the query"`
}

// DecisionSearch is a DecisionQuery among allowed decisions too.
type DecisionSearch struct {
	DecisionQuery
	// Outcome is allowed, blocked, failed, or "" for all. Words must be in the caller, the operation, a rule, a detector,
	// the address or one of the ids.
	Outcome, Words string
	// Rule is the whole name of the rule that decided.
	Rule string
	// Unlocked is for an admin, or whoever has the management token. It shows and searches what history does, such as emails.
	Unlocked bool
}

func (q DecisionSearch) matches(e *history.Entry) bool {
	differs := func(wanted, got string) bool { return wanted != "" && wanted != got }
	if q.Agent != "" && !strings.EqualFold(q.Agent, e.Agent) || differs(q.Reason, e.Reason) || differs(q.Rule, e.Rule) || e.Time.Before(q.Since) {
		return false
	}
	return q.Words == "" || slices.ContainsFunc(q.searchable(e), func(text string) bool {
		return strings.Contains(strings.ToLower(text), q.Words)
	})
}

func (q DecisionSearch) searchable(e *history.Entry) []string {
	texts := []string{
		e.Subject, e.Operation, e.Rule, e.Address, e.ApprovalID, e.Via, e.ChainID, hex.EncodeToString(e.TraceID[:]),
		e.RequestID, e.CallerRequestID, e.TaskID, e.ContextID, e.MessageID, e.KeyID,
	}
	if q.Unlocked {
		texts = append(texts, e.Email, e.ResourceID)
	}
	for _, finding := range e.Findings {
		texts = append(texts, finding.Rule, finding.Detector)
	}
	return texts
}

// Blocked returns the latest refusals. Asked for a reason, it also returns the allowed calls that failed with it.
func (r *Recent) Blocked(query DecisionQuery) Decisions {
	refusals := r.Search(DecisionSearch{DecisionQuery: query, Outcome: history.Blocked})
	if query.Reason != "" {
		refusals.Requests = r.Search(DecisionSearch{DecisionQuery: query}).Requests
	}
	return refusals
}

// Search returns the latest decisions that match.
func (r *Recent) Search(q DecisionSearch) Decisions {
	q.Words = strings.TrimSpace(q.Words)
	if len(q.Words) > shortText { // a record keeps no more of an id
		q.Words = strings.ToValidUTF8(q.Words[:shortText], "")
	}
	q.Words = strings.ToLower(q.Words)
	shown := openDecision
	if q.Unlocked {
		shown = wholeDecision
	}
	found, total := r.choose(q.Outcome, q.matches)
	slices.SortFunc(found, func(a, b history.Entry) int { return b.Time.Compare(a.Time) })
	result := Decisions{Requests: []Decision{}, Total: total}
	for i := range min(len(found), int(cmp.Or(q.Limit, listedDecisions))) {
		result.Requests = append(result.Requests, shown(&found[i]))
	}
	return result
}

// Find returns the decision with an ID or a RequestID, if it is still remembered.
func (r *Recent) Find(id string) (Decision, bool) {
	if e := r.find(id); e != nil {
		return openDecision(e), true
	}
	return Decision{}, false
}

func (r *Recent) find(id string) *history.Entry {
	found, _ := r.choose("", func(e *history.Entry) bool { return e.RequestID == id || hex.EncodeToString(e.SpanID[:]) == id })
	if id == "" || len(found) == 0 {
		return nil
	}
	return &found[0]
}
