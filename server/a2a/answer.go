package a2a

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// Subject is the task and the context that an answer or an event is about. Either id may be empty.
type Subject struct {
	TaskID, ContextID string
	// Finished is set when the task has reached a state that it never leaves.
	Finished bool
	// EndsTurn is set for a status update after which a stream has nothing more to say, though the task is not finished.
	EndsTurn bool
	// Cost is the agent's metadata.cost, if HasCost.
	Cost    float64
	HasCost bool
}

// scanAnswer reads a successful answer or an event. The payload is nil if it holds an error, or nothing.
func (c *Call) scanAnswer(answer []byte, opens func(folded string) bool) (root, payload *jsontree.Value, err error) {
	// An agent that cuts text in the middle of a character has still answered.
	root, err = jsontree.Scan(answer, func(folded string) bool { return folded == "result" || opens(folded) }, jsontext.AllowInvalidUTF8(true))
	if err != nil || c.Binding != JSONRPC {
		return root, root, err
	}
	var r jsontree.Reader
	payload = r.Field(r.Object(root), "result")
	return root, payload, r.Err
}

// ShowsTasks reports whether the answers to the operation are about one task or context.
func (op Operation) ShowsTasks() bool {
	return op.SendsMessage() || op == Subscribe || op == GetTask || op == CancelTask
}

// SubjectOf reads the successful answer to a call that ShowsTasks, or one of its events.
func (c *Call) SubjectOf(answer []byte) (Subject, error) {
	_, payload, err := c.scanAnswer(answer, nestsInTasks)
	if err != nil {
		return Subject{}, fmt.Errorf("read the agent's answer: %w", err)
	}
	var r jsontree.Reader
	object := r.Object(ofKind('{', payload))
	isTask := r.Field(object, "taskId") == nil && r.Text(r.Field(object, "kind")) != "message"
	if r.Field(object, "id") == nil && isTask { // not a bare task, as 0.3 JSON-RPC and every get have it
		if wrapped := ofKind('{', r.OneOf(object, "task", "message", "statusUpdate", "artifactUpdate")); wrapped != nil {
			object, isTask = r.Object(wrapped), wrapped.Folded == "task"
		}
	}
	subject := readSubject(&r, object, isTask)
	if r.Err != nil {
		return Subject{}, fmt.Errorf("read the agent's answer: %w", r.Err)
	}
	return subject, nil
}

func readSubject(r *jsontree.Reader, object *jsontree.Value, isTask bool) Subject {
	idField := "taskId"
	if isTask {
		idField = "id"
	}
	status := r.Object(ofKind('{', r.Field(object, "status")))
	subject := Subject{
		TaskID:    r.ID(ofKind('"', r.Field(object, idField))),
		ContextID: r.ID(ofKind('"', r.Field(object, "contextId"))),
		Finished:  isFinished(r, status),
	}
	subject.EndsTurn = !subject.Finished && !isTask && (ofKind('t', r.Field(object, "final")) != nil || stateOf(r, status) == "input-required")
	for _, holder := range []*jsontree.Value{object, r.Field(status, "message")} {
		if metadata := r.Field(holder, "metadata"); metadata != nil && !subject.HasCost {
			subject.Cost, subject.HasCost = costIn(metadata.Raw)
		}
	}
	return subject
}

func costIn(metadata []byte) (float64, bool) {
	if !bytes.Contains(metadata, []byte(`"cost"`)) {
		return 0, false
	}
	var fields struct { // a map would copy all of the metadata
		Cost jsontext.Value `json:"cost"`
	}
	if jsonv2.Unmarshal(metadata, &fields, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) != nil {
		return 0, false
	}
	cost, err := strconv.ParseFloat(strings.Trim(string(fields.Cost), `"`), 64)
	return cost, err == nil && cost >= 0
}

// ofKind ignores a value of another type. That is safe, since an id without a stored owner gives no access.
func ofKind(kind jsontext.Kind, v *jsontree.Value) *jsontree.Value {
	if v == nil || v.Raw.Kind() != kind {
		return nil
	}
	return v
}

// stateOf spells a status's state as 0.3 JSON-RPC does.
func stateOf(r *jsontree.Reader, status *jsontree.Value) string {
	state := strings.ToLower(strings.TrimPrefix(r.Text(ofKind('"', r.Field(status, "state"))), "TASK_STATE_"))
	return strings.ReplaceAll(strings.ReplaceAll(state, "_", "-"), "cancelled", "canceled")
}

func isFinished(r *jsontree.Reader, status *jsontree.Value) bool {
	switch stateOf(r, status) {
	case "completed", "canceled", "failed", "rejected":
		return true
	default:
		return false
	}
}

func nestsInTasks(folded string) bool {
	switch folded {
	case "task", "tasks", "message", "statusupdate", "artifactupdate", "status":
		return true
	default:
		return false
	}
}
