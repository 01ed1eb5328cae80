package protocol

import (
	"github.com/sentinel/sentinel/server/a2a"
)

// v03RPC is the codec of A2A 0.3 over JSON-RPC, whose objects are tagged with their kind.
type v03RPC struct{ v03 }

// v03 is what the two bindings of 0.3 have in common.
type v03 struct{}

func (v03RPC) style() style { return style{tagged: true, hasFinal: true, messageParts: "parts"} }

func (c v03RPC) params(w *writer, r *Request) {
	switch r.Operation {
	case a2a.Send, a2a.Stream:
		c.send(w, r, "pushNotificationConfig")
	case a2a.ListTasks: // only a2a-go has it, in snake case
		w.taskFilter(r, a2a.SnakeCase, "lastUpdatedAfter")
	case a2a.CreatePush:
		c.pushMembers(w, r.Push)
	default:
		w.text("id", r.TaskID)
		w.text("pushNotificationConfigId", r.PushID)
		w.integer("historyLength", r.HistoryLength)
	}
	w.metadata(r, r.Operation != a2a.CreatePush)
}

func (c v03) send(w *writer, r *Request, pushKey string) {
	w.send(r, func(configuration *Configuration) {
		if configuration.ReturnImmediately != nil {
			w.boolean("blocking", new(!*configuration.ReturnImmediately))
		}
		if configuration.Push != nil {
			c.webhook(w, pushKey, configuration.Push)
		}
	})
}

func (v03) webhook(w *writer, name string, p *PushConfig) {
	w.object(name, func() {
		w.webhook(p, func() { mustList(w, "schemes", p.Schemes, func(scheme *string) { w.mustText("", *scheme) }) })
	})
}

// part writes a part, under the names that the binding has for a file's content. Data writes a data part's.
func (v03) part(w *writer, p *Part, bytesKey, urlKey string, data func(JSON)) {
	p = p.forV03()
	w.tag(p.Kind.tag())
	switch p.Kind {
	case TextPart:
		w.mustText("text", p.Text)
	case DataPart:
		data(p.Data)
	default:
		w.object("file", func() {
			if p.Kind == FilePart {
				w.mustBytes(bytesKey, p.Bytes)
			} else {
				w.mustText(urlKey, p.URL)
			}
			w.text("mimeType", p.MediaType)
			w.text("name", p.Filename)
		})
	}
	w.raw("metadata", p.Metadata)
}

func (v03) failure(w *writer, e *Error) {
	w.integer("code", &e.Code)
	w.mustText("message", e.Message)
	w.raw("data", e.data())
}

func (c v03RPC) part(w *writer, p *Part) {
	c.v03.part(w, p, "bytes", "uri", func(data JSON) { w.raw("data", data) })
}

func (c v03RPC) push(w *writer, p *PushConfig) { w.object("", func() { c.pushMembers(w, p) }) }

func (c v03RPC) pushMembers(w *writer, p *PushConfig) {
	w.mustText("taskId", p.TaskID)
	c.webhook(w, "pushNotificationConfig", p)
}

func (v03RPC) event(w *writer, e *Event) { w.payload(e, func(string) string { return "" }) }

func (c v03RPC) pushList(w *writer, a *Answer) {
	if a.NextPageToken != "" {
		w.lose("a list of push configs has no pages")
	}
	mustList(w, "", a.Pushes, func(p *PushConfig) { c.push(w, p) })
}

func (v03RPC) taskList(w *writer, a *Answer) { w.taskPage(a, a2a.SnakeCase) }
