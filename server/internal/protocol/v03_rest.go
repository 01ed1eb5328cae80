package protocol

import (
	"github.com/sentinel/sentinel/server/a2a"
)

// v03REST is the codec of A2A 0.3 over REST, which is the JSON form of that version's proto.
type v03REST struct {
	v03
	protoJSON
}

func (v03REST) style() style {
	return style{hasFinal: true, messageParts: "content", canceled: "CANCELLED"}
}

func (c v03REST) params(w *writer, r *Request) {
	switch r.Operation {
	case a2a.Send, a2a.Stream:
		if r.Message != nil && len(r.Message.ReferenceTaskIDs) > 0 {
			w.lose("a message has no referenceTaskIds")
		}
		c.send(w, r, "pushNotification")
	case a2a.ListTasks:
		w.taskFilter(r, func(name string) string { return name }, "lastUpdatedAfter")
	case a2a.GetTask:
		w.integer("historyLength", r.HistoryLength)
	case a2a.CreatePush:
		w.text("parent", "tasks/"+r.TaskID)
		w.text("configId", r.Push.ID)
		w.key("config")
		c.push(w, r.Push)
	}
	w.metadata(r, r.Operation.SendsMessage())
}

func (c v03REST) part(w *writer, p *Part) {
	c.v03.part(w, p, "fileWithBytes", "fileWithUri", func(data JSON) { w.object("data", func() { w.raw("data", data) }) })
}

func (c v03REST) push(w *writer, p *PushConfig) {
	w.object("", func() {
		w.text("name", "tasks/"+p.TaskID+"/"+configsSegment+"/"+p.ID)
		c.webhook(w, "pushNotificationConfig", p)
	})
}
