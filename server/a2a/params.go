package a2a

import (
	"strings"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// maxReferences bounds the tasks that one message may refer to.
const maxReferences = 256

// readParams takes what the stages judge out of the params or the REST body.
// It looks under every dialect's names, since an agent may be as lenient.
func (c *Call) readParams() error {
	var r jsontree.Reader
	params := r.Object(c.params)
	c.readTenant(&r, params)
	switch c.Operation {
	case Send, Stream:
		message, configuration := r.Object(r.OneOf(params, "message", "request")), r.Child(params, "configuration")
		for _, holder := range []*jsontree.Value{message, params, configuration} { // some agents look beside the message first
			c.readSendIDs(&r, holder)
		}
		c.readMessage(&r, message)
		c.readSendConfiguration(&r, configuration)
	case ListTasks:
		c.ContextID = r.ID(r.Field(params, "contextId"))
	case GetTask, CancelTask, Subscribe:
		c.readTask(&r, params, true)
	case GetPush, ListPush, DeletePush:
		c.readTask(&r, params, c.Version == V03)
		if c.PushID = r.ID(r.Field(params, "pushNotificationConfigId")); c.Version == V1 {
			c.PushID = r.ID(r.Field(params, "id"))
		}
	case CreatePush:
		c.readTask(&r, params, c.Version == V03 && c.Binding == JSONRPC)
		c.readPushCreate(&r, params)
	}
	if r.Err != nil {
		return unreadable(r.Err)
	}
	return nil
}

// readTenant lets only the params of 1.0 JSON-RPC choose a tenant. Elsewhere
// servers disagree on whether the field counts, so it may only repeat the call's.
func (c *Call) readTenant(r *jsontree.Reader, object *jsontree.Value) {
	tenant := r.ID(r.Field(object, "tenant"))
	switch {
	case object == c.params && c.Binding == JSONRPC && c.Version == V1:
		c.Tenant = tenant
	case tenant != "" && tenant != c.Tenant:
		r.Fail(`"tenant" differs from the tenant of the call, which is in the path of 1.0 REST and the params of 1.0 JSON-RPC`)
	}
}

// readTask requires every mention of the task to name the same one.
func (c *Call) readTask(r *jsontree.Reader, object *jsontree.Value, idIsTask bool) {
	r.Agree(&c.TaskID, r.ID(r.Field(object, "taskId")), "tasks")
	if idIsTask {
		r.Agree(&c.TaskID, r.ID(r.Field(object, "id")), "tasks")
	}
	for _, key := range []string{"name", "parent"} {
		name := r.Text(r.Field(object, key))
		if name == "" {
			continue
		}
		task, ok := taskOfResource(name)
		if !ok {
			r.Fail("%q must be tasks/{id} or tasks/{id}/%s/{id}", key, configsSegment)
		}
		r.Agree(&c.TaskID, task, "tasks")
	}
}

// taskOfResource reads the resource names of the 0.3 proto.
func taskOfResource(name string) (string, bool) {
	segments := strings.SplitN(name, "/", maxSegments)
	if len(segments) < 2 || len(segments) == maxSegments || segments[0] != tasksSegment ||
		segments[1] == "" || len(segments[1]) > jsontree.MaxIDLength || len(segments) > 2 && segments[2] != configsSegment {
		return "", false
	}
	return segments[1], true
}

func (c *Call) readSendIDs(r *jsontree.Reader, holder *jsontree.Value) {
	r.Agree(&c.TaskID, r.ID(r.Field(holder, "taskId")), "tasks")
	r.Agree(&c.ContextID, r.ID(r.Field(holder, "contextId")), "contexts")

	references := r.List(r.Field(holder, "referenceTaskIds"))
	if len(c.ReferenceTaskIDs)+len(references) > maxReferences {
		r.Fail(`"referenceTaskIds" names more than %d tasks`, maxReferences)
		return
	}
	for i := range references {
		c.ReferenceTaskIDs = append(c.ReferenceTaskIDs, r.ID(&references[i]))
	}
}

func (c *Call) readMessage(r *jsontree.Reader, message *jsontree.Value) {
	c.MessageID = r.ID(r.Field(message, "messageId"))
	parts := r.List(r.OneOf(message, "parts", "content"))
	texts := make([]string, 0, len(parts))
	for i := range parts {
		part := r.Object(&parts[i])
		texts = append(texts, r.Text(r.Field(part, "text")))
		r.Text(r.Field(part, "url"))
		r.Text(r.OneOf(r.Child(part, "file"), "uri", "fileWithUri"))
	}
	c.Text = strings.Join(texts, "")
}

// nestsInRequests knows the folded names under which a request nests the protocol's own objects.
func nestsInRequests(folded string) bool {
	switch folded {
	case "params", "message", "request", "parts", "content", "file", "referencetaskids", "configuration", "config",
		"pushnotification", "pushnotificationconfig", "taskpushnotificationconfig", "authentication", "schemes":
		return true
	default:
		return false
	}
}
