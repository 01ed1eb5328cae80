package a2a

import (
	"encoding/json"
	"strings"
)

// Outcome is what an agent's answer or event says, in no dialect.
type Outcome struct {
	// Payload is all of it without the JSON-RPC envelope, and Result the task or message inside that.
	Payload, Result json.RawMessage
	// TaskID and State are set if the result is a task. The state is spelt as in 0.3 JSON-RPC.
	TaskID, State string
	// Error is the agent's own message, or a stand-in for one, if there is no result.
	Error string
}

// OutcomeOf reads the answer to a send or a get that came through an interface, or one of its events.
func (i Interface) OutcomeOf(answer []byte) Outcome {
	var r reader
	root, payload, _ := (&Call{Binding: i.Binding}).scanAnswer(answer, func(folded string) bool { return folded == "error" || nestsInTasks(folded) })
	failure := ofKind('{', r.field(r.object(ofKind('{', root)), "error"))
	if object := r.object(ofKind('{', payload)); object == nil || failure != nil {
		if message := r.text(ofKind('"', r.field(r.object(failure), "message"))); message != "" {
			return Outcome{Error: clip(message)}
		}
		return Outcome{Error: "no result"}
	}
	result := payload
	if wrapped := ofKind('{', r.oneOf(payload, "task", "message")); wrapped != nil && r.field(payload, "id") == nil {
		result = r.object(wrapped)
	}
	outcome := Outcome{Payload: json.RawMessage(payload.raw), Result: json.RawMessage(result.raw)}
	if status := r.object(ofKind('{', r.field(result, "status"))); status != nil {
		outcome.TaskID = r.id(ofKind('"', r.field(result, "id")))
		state := strings.TrimPrefix(r.text(ofKind('"', r.field(status, "state"))), "TASK_STATE_")
		outcome.State = strings.NewReplacer("_", "-", "cancelled", "canceled").Replace(strings.ToLower(state))
	}
	return outcome
}
