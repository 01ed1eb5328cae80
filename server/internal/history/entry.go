package history

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// The outcomes of a request. One that failed was allowed, and then went wrong or was ended.
const (
	Allowed = "allowed"
	Blocked = "blocked"
	Failed  = "failed"
)

// Text that a caller or an agent may have worded is cut to these lengths, in bytes.
const (
	maxText        = 256
	maxExplanation = 1024
)

// Entry is what is kept of a record. Its JSON is stored, so a field keeps its name. Its text is bounded, but not cleaned.
type Entry struct {
	RequestID  string    `json:"id"`
	Time       time.Time `json:"time"`
	TraceID    [16]byte  `json:"trace"`
	SpanID     [8]byte   `json:"span"`
	CalledFrom [8]byte   `json:"from,omitzero"`
	Replica    string    `json:"replica,omitzero"`

	Protocol        string `json:"protocol,omitzero"`
	Agent           string `json:"agent,omitzero"`
	Operation       string `json:"op,omitzero"`
	Path            string `json:"path,omitzero"`
	TaskID          string `json:"task,omitzero"`
	ContextID       string `json:"context,omitzero"`
	MessageID       string `json:"message,omitzero"`
	CallerRequestID string `json:"caller_id,omitzero"`
	// ResourceType and ResourceID name what a change was made to.
	ResourceType string `json:"resource_type,omitzero"`
	ResourceID   string `json:"resource,omitzero"`

	Subject string `json:"subject,omitzero"`
	Email   string `json:"email,omitzero"`
	KeyID   string `json:"key,omitzero"`
	Address string `json:"address,omitzero"`
	ChainID string `json:"chain,omitzero"`
	Via     string `json:"via,omitzero"`

	Outcome string `json:"outcome"`
	Status  int    `json:"status,omitzero"`
	// Ended is set if the call was allowed, and the gateway cut it off while it was open.
	Ended bool `json:"ended,omitzero"`
	// Reason is the code of a refusal or a failure, or says that the caller left. Detail is the decision in words, and Hint what the caller was told.
	Reason string `json:"reason,omitzero"`
	Detail string `json:"detail,omitzero"`
	Hint   string `json:"hint,omitzero"`
	// Cause is the internal one, which may tell secrets. Diagnosis is the part of it that says what was wrong with a credential.
	Cause     string `json:"cause,omitzero"`
	Diagnosis string `json:"diagnosis,omitzero"`

	// PolicyDenied is set if the rules, Rego or the default refused or ended the call. Without it, Rule has only let the call in.
	PolicyDenied bool      `json:"denied,omitzero"`
	Rule         string    `json:"rule,omitzero"`
	DecidedBy    string    `json:"by,omitzero"`
	ShadowRule   string    `json:"shadow,omitzero"`
	Revision     string    `json:"revision,omitzero"`
	ApprovalID   string    `json:"approval,omitzero"`
	Approvers    string    `json:"approvers,omitzero"`
	Findings     []Finding `json:"findings,omitzero"`
	// SourceID names the rule as it was written. It is set when the entry is stored.
	SourceID string `json:"source,omitzero"`

	share share
	rule  *ruleText // nil in an entry that was read from the database, or if no rule decided
}

// Finding is a telemetry.Finding as it is stored.
type Finding struct {
	Direction string `json:"direction"`
	Detector  string `json:"detector"`
	Place     string `json:"place"`
	Rule      string `json:"rule,omitzero"`
	Action    string `json:"action,omitzero"`
	Shadow    bool   `json:"shadow,omitzero"`
	Count     int    `json:"count"`
}

// EntryOf takes from a finished record what is kept of it. A nil Store knows no rule's source.
func (s *Store) EntryOf(rec *telemetry.Record) Entry {
	e := Entry{
		RequestID: rec.RequestID, Time: rec.Start.UTC(), TraceID: rec.TraceID, SpanID: rec.SpanID, CalledFrom: rec.CalledFrom, Replica: rec.Replica,
		// The path is copied because it is part of the request line, which may be long and hold a secret.
		Protocol: rec.Protocol, Agent: short(rec.Agent), Operation: short(rec.Operation), Path: strings.Clone(short(rec.Path)),
		TaskID: rec.TaskID, ContextID: rec.ContextID, MessageID: rec.MessageID, CallerRequestID: rec.CallerRequestID,
		Subject: short(rec.Subject), Email: short(rec.Email), KeyID: rec.KeyID, Address: rec.ClientAddress,
		ChainID: rec.ChainID, Via: strings.Join(rec.Chain, " > "),
		Status: rec.Status, Detail: safetext.Cut(rec.Reason, maxExplanation), Hint: safetext.Cut(rec.Hint, maxExplanation),
		Rule: rec.Rule, DecidedBy: rec.Policy.DecidedBy, ShadowRule: rec.Policy.ShadowRule, Revision: rec.Policy.Revision,
		ApprovalID: rec.ApprovalID, Approvers: short(strings.Join(rec.Approvers, ", ")), share: shareOf(rec),
	}
	e.Outcome, e.Reason = outcomeOf(rec)
	e.Ended = rec.Ended
	violation := e.Reason == string(refusal.PolicyViolation) && (e.Ended || !rec.PolicyAllowed())
	e.PolicyDenied = (rec.Blocked || e.Ended) && (e.DecidedBy == policy.ByContent || violation)
	if rec.Change && rec.ResourceID != "" {
		e.ResourceType, e.ResourceID = rec.ResourceType, short(rec.ResourceID)
	}
	if rec.Cause != nil {
		e.Cause, e.Diagnosis = safetext.Cut(rec.Cause.Error(), maxExplanation), diagnosisOf(rec.Cause)
	}
	for _, finding := range rec.Findings {
		e.Findings = append(e.Findings, Finding(finding))
	}
	if s != nil && e.Rule != "" {
		e.rule = s.rules.find(e.Revision, e.Rule, e.DecidedBy == policy.ByContent)
	}
	return e
}

// outcomeOf also names an agent's own 5xx, as the metrics do.
func outcomeOf(rec *telemetry.Record) (outcome, reason string) {
	switch {
	case rec.Blocked:
		return Blocked, rec.BlockReason
	case rec.Failure == string(refusal.CallerLeft) && rec.Status < http.StatusInternalServerError: // the usual end of a stream
		return Allowed, rec.Failure
	case rec.Failure != "" || rec.Status >= http.StatusInternalServerError:
		return Failed, cmp.Or(rec.Failure, "http_5xx")
	default:
		return Allowed, ""
	}
}

func shareOf(rec *telemetry.Record) share {
	switch {
	case !rec.Blocked:
		return allowedCalls
	case rec.Subject == "" || rec.Unapproved || strings.HasPrefix(rec.Subject, auth.UnverifiedPrefix):
		return strangersRefusals
	default:
		return verifiedRefusals
	}
}

// diagnosisOf is the authenticator's own words. It leaves out the errors that those wrap, which may name addresses and files.
func diagnosisOf(cause error) string {
	if !errors.Is(cause, auth.ErrInvalid) {
		return ""
	}
	_, words, _ := strings.Cut(cause.Error(), auth.ErrInvalid.Error()+": ")
	words, _, _ = strings.Cut(words, ": ")
	return strings.Clone(short(words))
}

// RuleRefused reports whether Rule is what ended the call.
func (e *Entry) RuleRefused() bool { return e.Rule != "" && e.PolicyDenied }

func short(text string) string { return safetext.Cut(text, maxText) }
