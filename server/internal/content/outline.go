package content

import (
	"bytes"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// layout says what an operation's documents hold beside messages and tasks.
type layout struct {
	// freeForm is for an extra method, in which a field that is called id may be anything.
	freeForm bool
	// webhooks is for the operations on push configs.
	webhooks bool
}

func layoutOf(op a2a.Operation) layout {
	_, known := a2a.LookupOperation(string(op))
	return layout{freeForm: !known, webhooks: op == a2a.CreatePush || op == a2a.GetPush || op == a2a.ListPush}
}

// place is where in a document something stands. It is made of fixed words, since a key may be the very value that is found.
type place struct{ holder, field string }

// The holders of parts.
const (
	inMessage  = "message"
	inStatus   = "status"
	inHistory  = "history"
	inArtifact = "artifact"
)

// The fields.
const (
	textField     = "text"
	dataField     = "data"
	fileField     = "file"
	filenameField = "filename"
	urlField      = "url"
	metadataField = "metadata"
	errorField    = "error"
	otherField    = "other"
)

func (p place) String() string {
	if p.holder == "" {
		return p.field
	}
	return p.holder + "." + p.field
}

// span is a string, a key or a number as it is written in a document.
type span struct{ at, end int }

func (s span) in(doc []byte) []byte { return doc[s.at:s.end] }

// holder is a message or an artifact, with the strings of its text parts.
type holder struct {
	kind string
	// id is as it is written, in quotes.
	id       []byte
	fromUser bool
	texts    []span
}

// subject is a task, an update, a message or a call: whatever one document, or one entry of a list, is about.
type subject struct {
	// The ids and the state are as they are written, in quotes.
	id, taskID, contextID, state        []byte
	hasStatus, hasArtifacts, isChunk    bool
	appends, isLastChunk, final, failed bool
	isMessage                           bool
	// holders are in the order of the document.
	holders []holder
}

// isTask tells a whole task from an update.
func (s *subject) isTask() bool {
	return s.hasArtifacts || s.id != nil && s.taskID == nil && !s.isMessage && !s.isChunk
}

func (s *subject) isIn(states ...string) bool {
	state := strings.TrimPrefix(jsontree.Fold(unquote(s.state)), "taskstate")
	for _, one := range states {
		if state == one {
			return true
		}
	}
	return false
}

// hasEnded reports whether the agent has nothing more to send: the task is finished, or waits for its caller.
func (s *subject) hasEnded() bool {
	return s.isIn("completed", "failed", "canceled", "cancelled", "rejected", "inputrequired", "authrequired")
}

// statusMessages returns the agent's messages in runs. A task's history holds its earlier status messages, so the last
// run ends with the present one. It is empty if the last message is the user's. If the history ends with a copy of the
// present one, that is returned apart.
func (s *subject) statusMessages(doc []byte) (runs [][]*holder, twin *holder) {
	runs = [][]*holder{nil}
	var present []*holder
	for i := range s.holders {
		switch h := &s.holders[i]; {
		case h.kind == inStatus:
			present = append(present, h)
		case h.kind == inHistory && h.fromUser:
			runs = append(runs, nil)
		case h.kind == inHistory:
			runs[len(runs)-1] = append(runs[len(runs)-1], h)
		}
	}
	last := &runs[len(runs)-1]
	if n := len(*last); n > 0 && len(present) == 1 && isCopy(doc, (*last)[n-1], present[0]) {
		twin, *last = (*last)[n-1], (*last)[:n-1]
	}
	*last = append(*last, present...)
	return runs, twin
}

func isCopy(doc []byte, a, b *holder) bool {
	if !bytes.Equal(a.id, b.id) || len(a.texts) != len(b.texts) {
		return false
	}
	for i := range a.texts {
		if !bytes.Equal(a.texts[i].in(doc), b.texts[i].in(doc)) {
			return false
		}
	}
	return true
}

// unquote decodes a string of a document. Anything else is "".
func unquote(raw []byte) string {
	if len(raw) < 2 || raw[0] != '"' {
		return ""
	}
	return jsontree.Unquote(raw)
}
