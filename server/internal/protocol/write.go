package protocol

import (
	"github.com/sentinel/sentinel/server/a2a"
)

// The structures that every dialect has, and spells by its style.

func (w *writer) tag(kind string) {
	if w.spelling.tagged {
		w.text("kind", kind)
	}
}

func (w *writer) parts(name string, parts []Part) {
	mustList(w, name, parts, func(p *Part) {
		w.object("", func() {
			w.part(w, p)
			w.members(p.Unknown)
		})
	})
}

func (w *writer) message(name string, m *Message) {
	if m == nil {
		return
	}
	w.object(name, func() {
		w.tag("message")
		w.text("messageId", m.ID)
		w.text("contextId", m.ContextID)
		w.text("taskId", m.TaskID)
		w.text("role", w.spelling.role(m.Role))
		w.parts(w.spelling.messageParts, m.Parts)
		w.raw("metadata", m.Metadata)
		w.texts("extensions", m.Extensions)
		w.texts("referenceTaskIds", m.ReferenceTaskIDs)
		w.members(m.Unknown)
	})
}

func (w *writer) status(s *Status) {
	w.object("status", func() {
		w.text("state", w.spelling.state(s.State))
		w.message("message", s.Message)
		w.text("timestamp", s.Timestamp)
		w.members(s.Unknown)
	})
}

func (w *writer) artifact(name string, a *Artifact) {
	w.object(name, func() {
		w.mustText("artifactId", a.ID)
		w.text("name", a.Name)
		w.text("description", a.Description)
		w.parts("parts", a.Parts)
		w.raw("metadata", a.Metadata)
		w.texts("extensions", a.Extensions)
		w.members(a.Unknown)
	})
}

func (w *writer) task(name string, t *Task) {
	w.object(name, func() {
		w.tag("task")
		w.mustText("id", t.ID)
		w.mustText("contextId", t.ContextID)
		w.status(&t.Status)
		writeList(w, "artifacts", t.Artifacts, func(a *Artifact) { w.artifact("", a) })
		writeList(w, "history", t.History, func(m *Message) { w.message("", m) })
		w.raw("metadata", t.Metadata)
		w.members(t.Unknown)
	})
}

func (w *writer) statusUpdate(name string, u *StatusUpdate) {
	w.object(name, func() {
		w.tag("status-update")
		w.mustText("taskId", u.TaskID)
		w.mustText("contextId", u.ContextID)
		w.status(&u.Status)
		if w.spelling.hasFinal {
			w.boolean("final", &u.Final)
		}
		w.raw("metadata", u.Metadata)
		w.members(u.Unknown)
	})
}

func (w *writer) artifactUpdate(name string, u *ArtifactUpdate) {
	w.object(name, func() {
		w.tag("artifact-update")
		w.mustText("taskId", u.TaskID)
		w.mustText("contextId", u.ContextID)
		w.artifact("artifact", &u.Artifact)
		w.ifTrue("append", u.Append)
		w.ifTrue("lastChunk", u.LastChunk)
		w.raw("metadata", u.Metadata)
		w.members(u.Unknown)
	})
}

// payload writes what an event holds, under the name that named gives its kind.
func (w *writer) payload(e *Event, named func(kind string) string) {
	switch {
	case e.Task != nil:
		w.task(named("task"), e.Task)
	case e.Message != nil:
		w.message(named("message"), e.Message)
	case e.StatusUpdate != nil:
		w.statusUpdate(named("statusUpdate"), e.StatusUpdate)
	default:
		w.artifactUpdate(named("artifactUpdate"), e.ArtifactUpdate)
	}
}

// protoJSON is the part of a codec that the dialects which follow protobuf's JSON have in common.
type protoJSON struct{}

func (protoJSON) event(w *writer, e *Event) {
	w.object("", func() { w.payload(e, func(kind string) string { return kind }) })
}

func (protoJSON) pushList(w *writer, a *Answer) {
	w.object("", func() {
		mustList(w, "configs", a.Pushes, func(p *PushConfig) { w.push(w, p) })
		w.text("nextPageToken", a.NextPageToken)
	})
}

func (protoJSON) taskList(w *writer, a *Answer) {
	w.taskPage(a, func(name string) string { return name })
}

func (w *writer) taskPage(a *Answer, spell func(name string) string) {
	w.object("", func() {
		mustList(w, "tasks", a.Tasks, func(t *Task) { w.task("", t) })
		w.mustText(spell("nextPageToken"), a.NextPageToken)
		w.integer(spell("pageSize"), &a.PageSize)
		w.integer(spell("totalSize"), &a.TotalSize)
	})
}

// taskFilter writes the parameters of a task list, and the name under which the dialect has its time.
func (w *writer) taskFilter(r *Request, spell func(name string) string, updatedAfter string) {
	w.text(spell("contextId"), r.Filter.ContextID)
	if r.Filter.State != "" {
		w.text("status", w.spelling.state(r.Filter.State))
	}
	w.integer(spell("pageSize"), r.PageSize)
	w.text(spell("pageToken"), r.PageToken)
	w.integer(spell("historyLength"), r.HistoryLength)
	w.text(spell(updatedAfter), r.Filter.UpdatedAfter)
	w.boolean(spell("includeArtifacts"), r.Filter.IncludeArtifacts)
}

// send writes a message and its configuration, of which own writes the members that the dialect has its own names for.
func (w *writer) send(r *Request, own func(c *Configuration)) {
	w.message("message", r.Message)
	if c := r.Configuration; c != nil {
		w.object("configuration", func() {
			w.texts("acceptedOutputModes", c.AcceptedOutputModes)
			w.integer("historyLength", c.HistoryLength)
			own(c)
			w.members(c.Unknown)
		})
	}
}

// result writes the successful answer to an operation, without the envelope of JSON-RPC.
func (w *writer) result(op a2a.Operation, a *Answer) {
	switch op {
	case a2a.GetTask, a2a.CancelTask:
		w.task("", a.Event.Task)
	case a2a.ListTasks:
		w.taskList(w, a)
	case a2a.CreatePush, a2a.GetPush:
		w.push(w, &a.Pushes[0])
	case a2a.ListPush:
		w.pushList(w, a)
	case a2a.DeletePush:
		if w.spelling.tagged {
			w.raw("", JSON("null"))
		} else {
			w.raw("", JSON("{}"))
		}
	case a2a.ExtendedCard:
		w.raw("", a.Card)
	default:
		w.event(w, a.Event)
	}
}
