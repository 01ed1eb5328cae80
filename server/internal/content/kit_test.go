package content

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content/detect"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

const (
	card  = "4111 1111 1111 1111"
	plain = "4111111111111111"
	email = "ann@example.com"
	key   = "AKIA" + "Q3ZT7HXK2MBW5RCN"
)

// rulesOf takes pairs such as "payment_card=mask". Each is a rule that is named after its action.
func rulesOf(t testing.TB, pairs ...string) *Rules {
	catalog, err := detect.NewCatalog([]detect.Definition{
		{Name: "employee", Pattern: `EMP-\d{6}`}, {Name: "projects", Words: []string{"blue heron", "agent", "completed"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	treatments := map[string][]Treatment{}
	for _, pair := range pairs {
		detector, action, _ := strings.Cut(pair, "=")
		action, shadow := strings.CutSuffix(action, "?")
		treatments[detector] = append(treatments[detector], Treatment{Rule: action, Action: Action(action), Shadow: shadow})
	}
	return NewRules(catalog, treatments, false)
}

func maskAll(t testing.TB) *Rules {
	return rulesOf(t, "payment_card=mask", "iban=mask", "us_ssn=mask", "email=mask", "secret=mask", "employee=mask", "projects=mask")
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func inBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func quoted(text string) string {
	encoded, _ := json.Marshal(text)
	return string(encoded)
}

// answered returns what a caller gets of an answer to a send, and where something was found.
func answered(t *testing.T, rules *Rules, doc string) (string, []Finding) {
	t.Helper()
	result, err := rules.Answer(a2a.Send, []byte(doc), nil)
	if err != nil {
		t.Fatal(err)
	}
	return string(or(result.Body, []byte(doc))), result.Findings
}

func textParts(texts ...string) (parts []protocol.Part) {
	for _, text := range texts {
		parts = append(parts, protocol.Part{Kind: protocol.TextPart, Text: text})
	}
	return parts
}

func said(id string, texts ...string) *protocol.Message {
	return &protocol.Message{ID: id, Role: protocol.RoleAgent, Parts: textParts(texts...)}
}

func chunk(id string, appends bool, texts ...string) *protocol.Event {
	return &protocol.Event{ArtifactUpdate: &protocol.ArtifactUpdate{
		TaskID: "t", ContextID: "c", Append: appends, Artifact: protocol.Artifact{ID: id, Parts: textParts(texts...)},
	}}
}

func lastChunk(id string, texts ...string) *protocol.Event {
	event := chunk(id, true, texts...)
	event.ArtifactUpdate.LastChunk = true
	return event
}

func status(state protocol.State, texts ...string) *protocol.Event {
	update := &protocol.StatusUpdate{TaskID: "t", ContextID: "c", Status: protocol.Status{State: state}, Final: state != "working"}
	if texts != nil {
		update.Status.Message = said("m", texts...)
	}
	return &protocol.Event{StatusUpdate: update}
}

func taskWith(state protocol.State, artifact ...string) *protocol.Event {
	task := &protocol.Task{ID: "t", ContextID: "c", Status: protocol.Status{State: state}}
	if artifact != nil {
		task.Artifacts = []protocol.Artifact{{ID: "a", Parts: textParts(artifact...)}}
	}
	return &protocol.Event{Task: task}
}

func encode(t testing.TB, dialect protocol.Dialect, event *protocol.Event) []byte {
	_, doc, err := (&protocol.Answer{Event: event}).Encode(dialect, a2a.Stream, a2a.RPCID("1"))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

// reader puts a stream together as a client does.
type reader struct {
	t       *testing.T
	stream  *Stream
	dialect protocol.Dialect
	// texts has each artifact by its id, and the status messages under "status".
	texts   map[string]string
	denials int
}

func newReader(t *testing.T, stream *Stream) *reader {
	return &reader{t: t, stream: stream, dialect: protocol.Dialect{Version: a2a.V03, Binding: a2a.JSONRPC}, texts: map[string]string{}}
}

func (r *reader) take(result Result, releases []Release) bool {
	if result.Denial != nil {
		r.denials++
		return false
	}
	for _, release := range releases {
		equal(r.t, "the task of a release", release.TaskID+" "+release.ContextID, "t c")
		if release.IsStatus {
			release.ArtifactID = "status"
		}
		r.texts[release.ArtifactID] += release.Text
	}
	return true
}

func (r *reader) read(events ...*protocol.Event) *reader {
	r.t.Helper()
	for _, event := range events {
		doc := encode(r.t, r.dialect, event)
		result, releases, err := r.stream.Next(doc, nil)
		if err != nil {
			r.t.Fatal(err)
		}
		if r.take(result, releases) {
			r.show(or(result.Body, doc))
		}
	}
	return r
}

func (r *reader) show(doc []byte) {
	answer, err := protocol.DecodeAnswer(r.dialect, a2a.Stream, doc)
	if err != nil {
		r.t.Fatalf("%v: %s", err, doc)
	}
	switch event := answer.Event; {
	case event.ArtifactUpdate != nil:
		if artifact := event.ArtifactUpdate.Artifact; event.ArtifactUpdate.Append {
			r.texts[artifact.ID] += joined(artifact.Parts)
		} else {
			r.texts[artifact.ID] = joined(artifact.Parts)
		}
	case event.StatusUpdate != nil && event.StatusUpdate.Status.Message != nil:
		r.texts["status"] += joined(event.StatusUpdate.Status.Message.Parts)
	case event.Task != nil:
		for _, artifact := range event.Task.Artifacts {
			r.texts[artifact.ID] = joined(artifact.Parts)
		}
	}
}

func (r *reader) cut() *reader {
	r.take(r.stream.Break())
	return r
}

func joined(parts []protocol.Part) (text string) {
	for _, part := range parts {
		text += part.Text
	}
	return text
}
