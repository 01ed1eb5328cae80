package pipeline

import (
	"strings"

	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/safetext"
)

const (
	maxRecordedID = 256
	// maxSearchedID is longer, so that a secret is found whole before the id is cut.
	maxSearchedID = 2048
)

// recordedID is a caller's or an agent's id as records may hold it: bounded, and with a mask for all
// that a content rule looks for. It is a copy, so that it keeps no body alive. Redaction may be nil.
func recordedID(redaction *content.Rules, id string) string {
	if redaction != nil && id != "" {
		id = string(redaction.Redact([]byte(id[:min(len(id), maxSearchedID)])))
	}
	return strings.Clone(safetext.Cut(id, maxRecordedID))
}

// NoteCallersID records the id that the caller has given its request. Without a policy nothing says what must stay out.
func (x *Exchange) NoteCallersID() {
	if given := x.header["X-Request-Id"]; len(given) > 0 && x.engine() != nil {
		x.Record.CallerRequestID = recordedID(x.policy.Redaction(), given[0])
	}
}

// noteCallIDs records which message, task and context the call names.
func (c *call) noteCallIDs() {
	if c.Record.Policy.Revision != "" {
		c.Record.MessageID = recordedID(c.redaction, c.parsed.MessageID)
		c.noteTask(c.parsed.TaskID, c.parsed.ContextID)
	}
}

// noteTask keeps the first task and the first context that the call or its answer names.
func (c *call) noteTask(taskID, contextID string) {
	if c.Record.TaskID == "" {
		c.Record.TaskID = recordedID(c.redaction, taskID)
	}
	if c.Record.ContextID == "" {
		c.Record.ContextID = recordedID(c.redaction, contextID)
	}
}
