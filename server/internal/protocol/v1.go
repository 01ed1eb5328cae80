package protocol

import (
	"github.com/sentinel/sentinel/server/a2a"
)

// v1 is the codec of A2A 1.0, whose bindings share one JSON form.
type v1 struct {
	protoJSON
	rest bool
}

func (v1) style() style { return style{messageParts: "parts", canceled: "CANCELED"} }

func (c v1) params(w *writer, r *Request) {
	taskKey := "id"
	switch r.Operation {
	case a2a.Send, a2a.Stream:
		w.send(r, func(configuration *Configuration) {
			w.boolean("returnImmediately", configuration.ReturnImmediately)
			if configuration.Push != nil {
				w.object("taskPushNotificationConfig", func() { c.webhook(w, configuration.Push) })
			}
		})
	case a2a.ListTasks:
		w.taskFilter(r, func(name string) string { return name }, "statusTimestampAfter")
	case a2a.GetTask:
		w.integer("historyLength", r.HistoryLength)
	case a2a.CreatePush:
		c.webhook(w, r.Push)
		taskKey = ""
	case a2a.GetPush, a2a.DeletePush, a2a.ListPush:
		if taskKey = "taskId"; !c.rest {
			w.text("id", r.PushID)
		}
		w.integer("pageSize", r.PageSize)
		w.text("pageToken", r.PageToken)
	}
	if !c.rest { // or the path has them
		w.text("tenant", r.Tenant)
		if taskKey != "" {
			w.text(taskKey, r.TaskID)
		}
	}
	w.metadata(r, r.Operation.SendsMessage() || r.Operation == a2a.CancelTask)
}

// metadata writes a call's own, if the dialect has it for the operation.
func (w *writer) metadata(r *Request, hasField bool) {
	if hasField {
		w.raw("metadata", r.Metadata)
	} else if !isEmpty(r.Metadata) {
		w.lose("this operation takes no metadata")
	}
}

func (v1) part(w *writer, p *Part) {
	switch p.Kind {
	case TextPart:
		w.mustText("text", p.Text)
	case DataPart:
		w.raw("data", p.Data)
	case FilePart:
		w.mustBytes("raw", p.Bytes)
	case URLPart:
		w.mustText("url", p.URL)
	}
	w.text("mediaType", p.MediaType)
	w.text("filename", p.Filename)
	w.raw("metadata", p.Metadata)
}

func (c v1) push(w *writer, p *PushConfig) { w.object("", func() { c.webhook(w, p) }) }

func (v1) webhook(w *writer, p *PushConfig) {
	w.text("taskId", p.TaskID)
	w.webhook(p, func() {
		if len(p.Schemes) > 1 {
			w.lose("a webhook has one authentication scheme")
		}
		if len(p.Schemes) > 0 {
			w.text("scheme", p.Schemes[0])
		}
	})
}

// webhook writes the members of a push config, of which schemes writes those that differ.
func (w *writer) webhook(p *PushConfig, schemes func()) {
	w.text("id", p.ID)
	w.mustText("url", p.URL)
	w.text("token", p.Token)
	if len(p.Schemes) > 0 || p.Credentials != "" {
		w.object("authentication", func() {
			schemes()
			w.text("credentials", p.Credentials)
		})
	}
	w.members(p.Unknown)
}

// failure gives the reason in an ErrorInfo, since most of A2A's errors share one status.
func (c v1) failure(w *writer, e *Error) {
	if !c.rest {
		w.integer("code", &e.Code)
		w.mustText("message", e.Message)
		writeList(w, "data", e.details(), func(detail *JSON) { w.raw("", *detail) })
		return
	}
	w.object("error", func() {
		w.integer("code", new(e.httpStatus()))
		w.text("status", e.status())
		w.mustText("message", e.Message)
		writeList(w, "details", e.details(), func(detail *JSON) { w.raw("", *detail) })
	})
}
