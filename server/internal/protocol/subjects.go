package protocol

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
)

// maxRememberedEvent is part of what every stream takes.
const maxRememberedEvent = 1 << 10

// EventSubjects is a2a.Call.SubjectOf for the events of one stream. The zero value works.
//
// The pieces of an artifact mostly differ only in the artifact, which says nothing about the subject.
// So of an event that is like the last one in every other byte, only the artifact is validated.
type EventSubjects struct {
	// before and after are the last event's bytes around its artifact. Before is empty if it had none.
	before, after []byte
	subject       a2a.Subject
}

// Of reads one event.
func (s *EventSubjects) Of(call *a2a.Call, event []byte) (a2a.Subject, error) {
	if s.isLikeLast(event) {
		return s.subject, nil
	}
	subject, err := call.SubjectOf(event)
	if s.before = s.before[:0]; err == nil {
		s.remember(event, subject)
	}
	return subject, err
}

func (s *EventSubjects) isLikeLast(event []byte) bool {
	const shallow = 4 << 10 // too short to be nested past the parser's limit
	rest, sameStart := bytes.CutPrefix(event, s.before)
	artifact, sameEnd := bytes.CutSuffix(rest, s.after)
	return len(s.before) > 0 && sameStart && sameEnd && len(event) <= shallow && jsontext.Value(artifact).IsValid()
}

// remember takes valid JSON, in which these bytes can only be the end of a member's name.
func (s *EventSubjects) remember(event []byte, subject a2a.Subject) {
	const name = `"artifact":`
	_, rest, found := bytes.Cut(event, []byte(name))
	if !found {
		return
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(rest))
	if decoder.SkipValue() != nil {
		return
	}
	before, after := event[:len(event)-len(rest)], rest[decoder.InputOffset():]
	if len(before)+len(after) <= maxRememberedEvent {
		s.before, s.after, s.subject = append(s.before, before...), append(s.after[:0], after...), subject
	}
}
