package policy

import (
	"context"

	"github.com/sentinel/sentinel/server/a2a"
	screening "github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// Gate is an approve rule that a call matches. One of its teams or users must approve the call.
type Gate struct {
	Rule  string   `json:"rule"`
	Teams []string `json:"teams,omitempty"`
	Users []string `json:"users,omitempty"`
}

// Output is one thing that an agent says, for deny_answer.
type Output struct {
	// Kind is answer, event, task_list or notification.
	Kind string
	// Dialect is that of Body. A notification has none, and may be in any.
	Dialect   protocol.Dialect
	Operation a2a.Operation
	Status    int // of an answer or a task list
	// Body is whatever the agent sent, which may be no JSON.
	Body     []byte
	Findings []screening.Finding
}

// DenyAnswer returns the reasons of the operators' deny_answer on one line, or "" if it has none. An error withholds the output too.
func (e *Engine) DenyAnswer(ctx context.Context, in *Input, out Output) (string, error) {
	return "", nil
}

// AnswersReadRequest reports whether deny_answer reads the call's text, message, options or params, which its Input must then keep.
func (e *Engine) AnswersReadRequest() bool { return false }

// ReadsFindings reports whether deny reads input.findings, so that what a checker finds calls for a second decision.
func (e *Engine) ReadsFindings() bool { return false }

// Redaction returns rules that look for all that this policy can look for, whoever calls. It is nil if that is nothing.
func (e *Engine) Redaction() *screening.Rules { return nil }

// WebhookFacts returns what PlanNotification needs of the call that registers a webhook. It is small, and holds no credential or content.
func (e *Engine) WebhookFacts(in *Input, decision *Decision) []byte { return nil }

// PlanNotification decides under this policy about a notification from agent to a webhook with these facts.
// The Input is for DenyAnswer. Facts are nil for a webhook that an earlier version stored.
func (e *Engine) PlanNotification(ctx context.Context, agent Agent, facts []byte) (*screening.Plan, *Input, error) {
	return nil, nil, nil
}
