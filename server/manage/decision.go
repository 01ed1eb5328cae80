package manage

import (
	"cmp"
	"encoding/hex"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/history"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Decision is what is remembered of a record.
type Decision struct {
	ID            string           `json:"id"`
	RequestID     string           `json:"request_id,omitempty" jsonschema:"As the caller got it in X-Sentinel-Request-Id"`
	Time          time.Time        `json:"time"`
	TraceID       string           `json:"trace_id"`
	Outcome       string           `json:"outcome,omitempty" jsonschema:"allowed, blocked, or failed for an allowed call that then went wrong or was ended"`
	Blocked       bool             `json:"blocked"`
	BlockReason   string           `json:"block_reason,omitempty"`
	Failure       string           `json:"failure,omitempty"`
	Ended         bool             `json:"ended,omitempty" jsonschema:"The call was allowed, and the gateway cut it off while it was open"`
	Status        int              `json:"status,omitempty"`
	Rule          string           `json:"rule,omitempty"`
	AllowedBy     string           `json:"allowed_by,omitempty" jsonschema:"The rule that allowed a call which something else then refused or ended"`
	DecidedBy     string           `json:"decided_by,omitempty"`
	ShadowRule    string           `json:"shadow_rule,omitempty"`
	Revision      string           `json:"revision,omitempty"`
	Replica       string           `json:"replica,omitempty"`
	Protocol      string           `json:"protocol,omitempty"`
	ClientAddress string           `json:"client_address,omitempty"`
	KeyID         string           `json:"key_id,omitempty"`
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

// DecisionText is the part of a decision that its caller may have worded.
type DecisionText struct {
	Agent           string `json:"agent,omitempty"`
	Operation       string `json:"operation,omitempty"`
	Subject         string `json:"subject,omitempty"`
	Email           string `json:"email,omitempty" jsonschema:"Only in history"`
	ResourceType    string `json:"resource_type,omitempty" jsonschema:"Only in history"`
	ResourceID      string `json:"resource_id,omitempty" jsonschema:"What a change was made to. Only in history"`
	Path            string `json:"path,omitempty"`
	Reason          string `json:"reason,omitempty"`
	Hint            string `json:"hint,omitempty" jsonschema:"What the caller was told to do"`
	Cause           string `json:"cause,omitempty" jsonschema:"What was wrong with a credential. History has the whole internal cause of any error"`
	Approvers       string `json:"approvers,omitempty"`
	TaskID          string `json:"task_id,omitempty"`
	ContextID       string `json:"context_id,omitempty"`
	MessageID       string `json:"message_id,omitempty"`
	CallerRequestID string `json:"caller_request_id,omitempty"`
}

// openDecision is an entry as anyone may read it who reaches the management listener.
func openDecision(e *history.Entry) Decision {
	short := func(text string) string { return cut(text, shortText+len(safetext.CutMark)) }
	d := Decision{
		ID: hex.EncodeToString(e.SpanID[:]), RequestID: e.RequestID, Time: e.Time, TraceID: hex.EncodeToString(e.TraceID[:]),
		Outcome: e.Outcome, Blocked: e.Outcome == history.Blocked, Ended: e.Ended, Status: e.Status, Rule: e.Rule, DecidedBy: e.DecidedBy,
		ShadowRule: e.ShadowRule, Revision: e.Revision, Replica: e.Replica, Protocol: e.Protocol, ClientAddress: e.Address,
		KeyID: e.KeyID, ApprovalID: e.ApprovalID, ChainID: e.ChainID, Via: e.Via,
		Untrusted: DecisionText{
			Agent: short(e.Agent), Operation: short(e.Operation), Subject: short(e.Subject), Path: short(e.Path),
			Reason: short(e.Detail), Hint: cut(e.Hint, longText), Cause: short(e.Diagnosis), Approvers: short(e.Approvers),
			TaskID: short(e.TaskID), ContextID: short(e.ContextID), MessageID: short(e.MessageID), CallerRequestID: short(e.CallerRequestID),
		},
	}
	if d.Blocked {
		d.BlockReason = e.Reason
	} else {
		d.Failure = e.Reason
	}
	if (d.Blocked || d.Ended) && !e.RuleRefused() {
		d.Rule, d.AllowedBy = "", e.Rule
	}
	if len(e.Findings) > 0 {
		d.Content = &DecisionContent{}
		for _, finding := range e.Findings {
			d.Content.Findings = append(d.Content.Findings, ContentFinding(finding))
		}
	}
	return d
}

// wholeDecision adds what is only for an admin, or for whoever has the management token.
func wholeDecision(e *history.Entry) Decision {
	d := openDecision(e)
	d.Untrusted.Email, d.Untrusted.Cause = cut(e.Email, shortText+len(safetext.CutMark)), cut(e.Cause, longText)
	d.Untrusted.ResourceType, d.Untrusted.ResourceID = e.ResourceType, cut(e.ResourceID, shortText+len(safetext.CutMark))
	return d
}

// Caller names the caller for a list, or is "". An email takes the place of a subject that would tell a reader nothing.
func (d Decision) Caller() string {
	switch text := d.Untrusted; {
	case text.Email == "" || text.Email == text.Subject:
		return text.Subject
	case text.Subject == "" || uuid.Validate(text.Subject) == nil:
		return text.Email
	default:
		return text.Subject + " (" + text.Email + ")"
	}
}

// Target names what a change was made to, or is "".
func (d Decision) Target() string {
	text := d.Untrusted
	if text.ResourceType == "" || strings.HasPrefix(text.Operation, text.ResourceType+"/") { // the type would tell nothing more
		return text.ResourceID
	}
	return inWords(text.ResourceType) + " " + text.ResourceID
}

// Code is the reason of a refusal or a failure, or "".
func (d Decision) Code() string { return d.BlockReason + d.Failure }

// Because says in a few words what the outcome is due to.
func (d Decision) Because() string {
	switch text := d.Untrusted; {
	case d.Ended && d.Rule != "":
		return "ended by rule " + d.Rule
	case d.Ended:
		return "ended: " + inWords(d.Code())
	case d.Failure == "" && d.Rule != "":
		return "rule " + d.Rule
	case d.BlockReason == string(refusal.AuthInvalid):
		return inWords(d.BlockReason) + ": " + cmp.Or(strings.TrimPrefix(text.Cause, auth.ErrInvalid.Error()+": "), text.Hint, strings.TrimPrefix(text.Reason, d.BlockReason+": "))
	case d.Blocked && d.AllowedBy == "":
		return inWords(cmp.Or(text.Reason, d.BlockReason))
	case d.Code() != "":
		return inWords(d.Code())
	case d.DecidedBy == policy.ByDefault:
		return "allowed by default"
	default:
		return text.Reason
	}
}

// inWords spells out a code, and leaves a sentence as it is.
func inWords(text string) string {
	if strings.Contains(text, " ") {
		return text
	}
	return strings.ReplaceAll(text, "_", " ")
}
