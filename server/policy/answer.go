package policy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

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
	Findings []content.Finding
}

// answerInput is input.answer. Every field is always there, so that no deny_answer can lapse for want of one.
type answerInput struct {
	Kind     string         `json:"kind"`
	Text     string         `json:"text"`
	Parts    []placedPart   `json:"parts"`
	State    protocol.State `json:"state"`
	TaskID   string         `json:"task_id"`
	Metadata jsontext.Value `json:"metadata"`
	Error    string         `json:"error"`

	wanted *projection // of a part, or nil
	texts  []string
}

type placedPart struct {
	partInput
	Place string `json:"place"`
}

func readAnswer(in *Input, k *keys) value {
	out, wanted := in.output, k.wanted()
	if in.Request.Reserve != nil && len(out.Body) >= reserveStep/8 {
		if err := in.Request.Reserve(protocol.TranslationCost(out.Body)); err != nil {
			return err
		}
	}
	shown := answerInput{Kind: out.Kind}
	if parts := wanted.member("parts"); parts != nil {
		shown.wanted = cmp.Or(parts.element(), &projection{})
	}
	if err := shown.read(out); err != nil {
		return fmt.Errorf("the agent's %s is not valid A2A, so it cannot be judged: %w", out.Kind, err)
	}
	if shown.Metadata = orEmpty(shown.Metadata); wanted.member("text") != nil {
		shown.Text = strings.Join(shown.texts, "")
	}
	encoded, err := jsonv2.Marshal(&shown, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return projected{encoded, wanted}
}

// read fails for a success that looks like A2A and is not, since a lenient client might still read it.
func (a *answerInput) read(out *Output) error {
	body, from, op := bytes.TrimSpace(out.Body), out.Dialect, out.Operation
	if len(body) == 0 {
		return nil
	}
	if out.Kind == "notification" { // it has no envelope, and the decoder knows the names of every dialect
		from, op = protocol.Dialect{Version: a2a.V1, Binding: a2a.REST}, a2a.Send
	}
	_, isA2A := a2a.LookupOperation(string(op))
	answer, err := protocol.DecodeAnswer(from, op, body)
	if err == nil && answer.Error != nil && out.Status < http.StatusBadRequest && saysMore(body) {
		err = errors.New("it has both an error and a result")
	}
	switch {
	case err == nil && answer.Error != nil:
		a.Error = answer.Error.Message
	case err == nil:
		a.addAnswer(answer)
	case out.Status >= http.StatusBadRequest:
		a.Error = string(body)
	case !protocol.IsEvent(body):
		a.Error = string(body)
		a.addParts("body", protocol.Part{Kind: protocol.TextPart, Text: a.Error})
	case !isA2A && jsontext.Value(body).IsValid():
		a.addParts("body", protocol.Part{Kind: protocol.DataPart, Data: body}, protocol.Part{Kind: protocol.TextPart, Text: string(body)})
	default:
		return err
	}
	return nil
}

// saysMore reports whether an error has an object or a list beside it.
func saysMore(body []byte) bool {
	var members map[string]jsontext.Value
	if jsonv2.Unmarshal(body, &members, jsontext.AllowInvalidUTF8(true)) != nil {
		return true
	}
	for name, member := range members {
		if kind := member.Kind(); (kind == '{' || kind == '[') && name != "error" && name != "details" && name != "data" {
			return true
		}
	}
	return false
}

// addAnswer leaves push configs out, since they hold credentials.
func (a *answerInput) addAnswer(answer *protocol.Answer) {
	for i := range answer.Tasks {
		a.addTask(&answer.Tasks[i])
	}
	if answer.Card != nil {
		a.addParts("body", protocol.Part{Kind: protocol.DataPart, Data: answer.Card})
	}
	switch event := answer.Event; {
	case event == nil:
	case event.Message != nil:
		a.TaskID, a.Metadata = event.Message.TaskID, event.Message.Metadata
		a.addParts("message", event.Message.Parts...)
	case event.Task != nil:
		a.TaskID, a.State, a.Metadata = event.Task.ID, event.Task.Status.State, event.Task.Metadata
		a.addTask(event.Task)
	case event.StatusUpdate != nil:
		a.TaskID, a.State, a.Metadata = event.StatusUpdate.TaskID, event.StatusUpdate.Status.State, event.StatusUpdate.Metadata
		a.addStatus(event.StatusUpdate.Status)
	case event.ArtifactUpdate != nil:
		a.TaskID, a.Metadata = event.ArtifactUpdate.TaskID, event.ArtifactUpdate.Metadata
		a.addParts("artifact", event.ArtifactUpdate.Artifact.Parts...)
	}
}

func (a *answerInput) addTask(task *protocol.Task) {
	a.addStatus(task.Status)
	for i := range task.Artifacts {
		a.addParts("artifact", task.Artifacts[i].Parts...)
	}
	for i := range task.History {
		a.addParts("history", task.History[i].Parts...)
	}
}

func (a *answerInput) addStatus(status protocol.Status) {
	if status.Message != nil {
		a.addParts("status", status.Message.Parts...)
	}
}

func (a *answerInput) addParts(place string, parts ...protocol.Part) {
	for i := range parts {
		if parts[i].Kind == protocol.TextPart {
			a.texts = append(a.texts, parts[i].Text)
		}
	}
	if a.wanted != nil {
		for _, part := range partInputs(parts, a.wanted) {
			a.Parts = append(a.Parts, placedPart{part, place})
		}
	}
}
