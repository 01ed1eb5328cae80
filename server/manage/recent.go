package manage

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/sentinel/sentinel/telemetry"
)

// recentKept is how many allowed records are kept, and how many blocked ones.
const recentKept = 500

// Decision is what is remembered of a record.
type Decision struct {
	ID            string           `json:"id"`
	Time          time.Time        `json:"time"`
	TraceID       string           `json:"trace_id"`
	Blocked       bool             `json:"blocked"`
	BlockReason   string           `json:"block_reason,omitempty"`
	Failure       string           `json:"failure,omitempty"`
	Status        int              `json:"status,omitempty"`
	Rule          string           `json:"rule,omitempty"`
	DecidedBy     string           `json:"decided_by,omitempty"`
	ShadowRule    string           `json:"shadow_rule,omitempty"`
	Revision      string           `json:"revision,omitempty"`
	Protocol      string           `json:"protocol,omitempty"`
	ClientAddress string           `json:"client_address,omitempty"`
	ApprovalID    string           `json:"approval_id,omitempty"`
	ChainID       string           `json:"chain_id,omitempty"`
	Via           string           `json:"via,omitempty"` // the agents in between, as in a > b
	Content       *DecisionContent `json:"content,omitempty"`
	Untrusted     DecisionText     `json:"untrusted"`
}

// DecisionContent is what was found in a call and its answer. It never holds a value.
type DecisionContent struct {
	Findings []ContentFinding `json:"findings"`
}

// ContentFinding is a telemetry.Finding as the management API shows it.
type ContentFinding struct {
	Direction string `json:"direction"`
	Detector  string `json:"detector"`
	Place     string `json:"place"`
	Rule      string `json:"rule,omitempty"`
	Action    string `json:"action,omitempty"`
	Shadow    bool   `json:"shadow,omitempty"`
	Count     int    `json:"count"`
}

func contentOf(rec *telemetry.Record) *DecisionContent {
	if len(rec.Findings) == 0 {
		return nil
	}
	content := &DecisionContent{Findings: make([]ContentFinding, len(rec.Findings))}
	for i, finding := range rec.Findings {
		content.Findings[i] = ContentFinding(finding)
	}
	return content
}

// DecisionText is the part of a decision that its caller may have worded.
type DecisionText struct {
	Agent     string `json:"agent,omitempty"`
	Operation string `json:"operation,omitempty"`
	Subject   string `json:"subject,omitempty"`
	Path      string `json:"path,omitempty"`
	Reason    string `json:"reason,omitempty"`
	Approvers string `json:"approvers,omitempty"`
}

func (t DecisionText) through(filter func(string) string) DecisionText {
	return DecisionText{filter(t.Agent), filter(t.Operation), filter(t.Subject), filter(t.Path), filter(t.Reason), filter(t.Approvers)}
}

// Recent remembers the latest records. Blocked ones have a ring of their own, so that allowed ones cannot push them out.
type Recent struct {
	allowed, blocked ring
	tally            tally
}

type ring struct {
	mu      sync.Mutex
	count   uint64
	entries [recentKept]remembered
}

// remembered leaves formatting and cleaning to the reader, since every request pays for what Observe does.
type remembered struct {
	Decision
	trace            trace.TraceID
	span, calledFrom trace.SpanID
}

func (e *remembered) shown() Decision {
	shown := e.Decision
	shown.ID, shown.Time, shown.TraceID = e.span.String(), shown.Time.UTC(), e.trace.String()
	shown.Untrusted = shown.Untrusted.through(func(text string) string { return cut(text, shortText+len(cutMark)) })
	return shown
}

// Observe takes a finished record.
func (r *Recent) Observe(rec *telemetry.Record) {
	if rec.Protocol == ConsoleProtocol && !rec.Change && !rec.Blocked { // a live page would fill the list with itself
		return
	}
	r.tally.add(rec)
	// The path is copied because it is part of the request line, which may be long and hold a secret.
	text := DecisionText{rec.Agent, rec.Operation, rec.Subject, strings.Clone(bounded(rec.Path)), rec.Reason, strings.Join(rec.Approvers, ", ")}
	entry := remembered{Decision{
		Time: rec.Start, Blocked: rec.Blocked, BlockReason: rec.BlockReason, Failure: failureOf(rec), Status: rec.Status,
		Rule: rec.Rule, Protocol: rec.Protocol, ClientAddress: rec.ClientAddress, Untrusted: text.through(bounded),
		DecidedBy: rec.Policy.DecidedBy, ShadowRule: rec.Policy.ShadowRule, Revision: rec.Policy.Revision,
		ApprovalID: rec.ApprovalID, Content: contentOf(rec), ChainID: rec.ChainID, Via: strings.Join(rec.Chain, " > "),
	}, rec.TraceID, rec.SpanID, rec.CalledFrom}
	into := &r.allowed
	if rec.Blocked {
		into = &r.blocked
	}
	into.mu.Lock()
	defer into.mu.Unlock()
	into.entries[into.count%recentKept] = entry
	into.count++
}

func bounded(text string) string {
	if len(text) <= shortText {
		return text
	}
	return cut(text, shortText)
}

func (r *ring) read() (entries []remembered, count uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.entries[:min(r.count, recentKept)]), r.count
}

// DecisionQuery chooses among the recent decisions.
type DecisionQuery struct {
	Agent  string    `json:"agent,omitempty" jsonschema:"Only requests to the agent with this slug"`
	Reason string    `json:"reason,omitempty" jsonschema:"Only this block_reason, such as policy_violation"`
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
	// Outcome is allowed, blocked, or "" for both. Words must be in the caller, the operation, a rule, a detector,
	// the address, the approval id or the trace id.
	Outcome, Words string
}

func (q DecisionSearch) matches(e *remembered) bool {
	if q.Agent != "" && e.Untrusted.Agent != q.Agent || q.Reason != "" && e.BlockReason != q.Reason || e.Time.Before(q.Since) {
		return false
	}
	return q.Words == "" || slices.ContainsFunc(e.searchable(), func(text string) bool {
		return strings.Contains(strings.ToLower(text), strings.ToLower(strings.TrimSpace(q.Words)))
	})
}

func (e *remembered) searchable() []string {
	texts := []string{e.Untrusted.Subject, e.Untrusted.Operation, e.Rule, e.ClientAddress, e.ApprovalID, e.Via, e.ChainID, e.trace.String()}
	if e.Content != nil {
		for _, finding := range e.Content.Findings {
			texts = append(texts, finding.Rule, finding.Detector)
		}
	}
	return texts
}

// Blocked returns the latest refusals.
func (r *Recent) Blocked(query DecisionQuery) Decisions {
	return r.Search(DecisionSearch{DecisionQuery: query, Outcome: "blocked"})
}

// Search returns the latest decisions that match.
func (r *Recent) Search(q DecisionSearch) Decisions {
	const defaultLimit = 50
	found, result := []remembered{}, Decisions{Requests: []Decision{}}
	for outcome, from := range map[string]*ring{"allowed": &r.allowed, "blocked": &r.blocked} {
		if q.Outcome == "" || q.Outcome == outcome {
			entries, count := from.read()
			found, result.Total = append(found, entries...), result.Total+count
		}
	}
	found = slices.DeleteFunc(found, func(e remembered) bool { return !q.matches(&e) })
	slices.SortFunc(found, func(a, b remembered) int { return b.Time.Compare(a.Time) })
	for i := range min(len(found), int(cmp.Or(q.Limit, defaultLimit))) {
		result.Requests = append(result.Requests, found[i].shown())
	}
	return result
}

// Find returns the decision with an id, if it is still remembered.
func (r *Recent) Find(id string) (Decision, bool) {
	span, _ := trace.SpanIDFromHex(id) // no record has the zero id
	for _, from := range []*ring{&r.allowed, &r.blocked} {
		entries, _ := from.read()
		if i := slices.IndexFunc(entries, func(e remembered) bool { return e.span == span }); i >= 0 {
			return entries[i].shown(), true
		}
	}
	return Decision{}, false
}

// failureOf also names an agent's own 5xx, as the metrics do.
func failureOf(rec *telemetry.Record) string {
	if rec.Failure == "" && !rec.Blocked && rec.Status >= http.StatusInternalServerError {
		return "http_5xx"
	}
	return rec.Failure
}
