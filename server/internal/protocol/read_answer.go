package protocol

import (
	"bytes"
	"errors"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// MaxAnswerValues bounds the protocol's own fields in an answer that is decoded. Free-form values count as one.
const MaxAnswerValues = 500_000

// DecodeAnswer reads an agent's answer to an operation, or one of its events.
func DecodeAnswer(from Dialect, op a2a.Operation, body []byte) (*Answer, error) {
	from = from.InJSON()
	switch {
	case op == a2a.DeletePush && len(bytes.TrimSpace(body)) == 0:
		return &Answer{}, nil
	case op == a2a.ExtendedCard && from.Binding == a2a.REST && !JSON(body).IsValid(): // a signed card may be a bare JWS
		return &Answer{Card: quote(string(body))}, nil
	}
	root, err := scanAnswer(body)
	if err != nil {
		return nil, err
	}
	d := &decoder{from: from}
	answer := &Answer{Error: d.failure(root)}
	if answer.Error == nil {
		if from.Binding == a2a.JSONRPC {
			root = d.Field(d.Object(root), "result")
		}
		d.result(answer, op, root)
	}
	return answer, d.problem()
}

// scanAnswer takes text that is cut in the middle of a character, since the agent has still answered.
func scanAnswer(body []byte) (*jsontree.Value, error) {
	return jsontree.ScanUpTo(MaxAnswerValues, body, nests, jsontext.AllowInvalidUTF8(true))
}

func (d *decoder) problem() error {
	if d.Err == nil && d.uncarried != "" {
		return errors.New(noPlaceFor(d.uncarried))
	}
	return d.Err
}

func (d *decoder) result(answer *Answer, op a2a.Operation, v *jsontree.Value) {
	switch {
	case op == a2a.DeletePush, op == a2a.ListPush && v == nil: // a2a-go answers null for none
	case v == nil:
		d.Fail("it has neither a result nor an error")
	case op == a2a.ExtendedCard:
		answer.Card = v.Raw
	case op == a2a.ListTasks:
		answer.Tasks = readPage(d, answer, v, "tasks", d.task)
	case op == a2a.ListPush:
		answer.Pushes = readPage(d, answer, v, "configs", d.storedPush)
	case op == a2a.CreatePush || op == a2a.GetPush:
		answer.Pushes = []PushConfig{d.storedPush(v)}
	default:
		if answer.Event = d.event(v); answer.Event.Task == nil && (op == a2a.GetTask || op == a2a.CancelTask) {
			d.Fail("it is no task")
		}
	}
}

// readPage reads a list, which 0.3 may give as a bare array.
func readPage[T any](d *decoder, answer *Answer, v *jsontree.Value, key string, read func(*jsontree.Value) T) []T {
	if v.Raw.Kind() == '[' {
		answer.PageSize, answer.TotalSize = len(v.Children), len(v.Children)
		return readList(d, v, read)
	}
	o := d.object(v)
	defer o.close()
	answer.NextPageToken = o.text("nextPageToken")
	answer.PageSize, answer.TotalSize = valueOf(d.integer(o.field("pageSize"))), valueOf(d.integer(o.field("totalSize")))
	return readList(d, o.field(key), read)
}

func (d *decoder) storedPush(v *jsontree.Value) PushConfig {
	o := d.object(v)
	o.has("tenant")
	config := o.pushConfig()
	if o.field("config", "pushNotificationConfig") != nil {
		o.close()
	} else {
		config.Unknown = o.unknown()
	}
	return config
}

// event reads a value that is wrapped in a key for its kind, or bare. A bare one is known by its fields, as not all have a tag.
func (d *decoder) event(v *jsontree.Value) *Event {
	o := d.object(v)
	kind := ""
	switch {
	case o.field("messageId") != nil || o.field("parts", "content") != nil:
		kind = "message"
	case o.field("artifact") != nil:
		kind = "artifactupdate"
	case o.field("id") != nil:
		kind = "task"
	case o.field("status") != nil:
		kind = "statusupdate"
	default:
		if v = o.field("task", "message", "msg", "statusUpdate", "artifactUpdate"); v != nil {
			kind = v.Folded
		}
		o.close()
	}
	switch kind {
	case "message", "msg":
		return &Event{Message: new(d.message(v))}
	case "task":
		return &Event{Task: new(d.task(v))}
	case "statusupdate":
		return &Event{StatusUpdate: d.statusUpdate(v)}
	case "artifactupdate":
		return &Event{ArtifactUpdate: d.artifactUpdate(v)}
	default:
		d.Fail("it is no task, message or update")
		return &Event{}
	}
}

func (d *decoder) task(v *jsontree.Value) Task {
	o := d.object(v)
	o.tag("task")
	t := Task{
		ID: o.text("id"), ContextID: o.text("contextId"), Status: d.status(o.field("status")), Metadata: o.metadata(),
		Artifacts: readList(d, o.field("artifacts"), d.artifact), History: readList(d, o.field("history"), d.message),
	}
	t.Unknown = o.unknown()
	return t
}

func (d *decoder) status(v *jsontree.Value) Status {
	o := d.object(v)
	s := Status{State: d.state(o.field("state")), Message: d.optionalMessage(o.field("message", "update")), Timestamp: d.timestamp(o.field("timestamp"))}
	s.Unknown = o.unknown()
	return s
}

func (d *decoder) artifact(v *jsontree.Value) Artifact {
	o := d.object(v)
	a := Artifact{
		ID: o.text("artifactId"), Name: o.text("name"), Description: o.text("description"),
		Parts: readList(d, o.field("parts"), d.part), Metadata: o.metadata(), Extensions: o.texts("extensions"),
	}
	a.Unknown = o.unknown()
	return a
}

func (d *decoder) statusUpdate(v *jsontree.Value) *StatusUpdate {
	o := d.object(v)
	o.tag("status-update")
	u := &StatusUpdate{TaskID: o.text("taskId"), ContextID: o.text("contextId"), Status: d.status(o.field("status")), Metadata: o.metadata()}
	u.Final = valueOf(o.flag("final")) || d.from.Version == a2a.V1 && u.Status.State.endsStream()
	u.Unknown = o.unknown()
	return u
}

func (d *decoder) artifactUpdate(v *jsontree.Value) *ArtifactUpdate {
	o := d.object(v)
	o.tag("artifact-update")
	u := &ArtifactUpdate{
		TaskID: o.text("taskId"), ContextID: o.text("contextId"), Artifact: d.artifact(o.field("artifact")),
		Append: valueOf(o.flag("append")), LastChunk: valueOf(o.flag("lastChunk")), Metadata: o.metadata(),
	}
	u.Unknown = o.unknown()
	return u
}
