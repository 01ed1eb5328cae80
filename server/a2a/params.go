package a2a

import (
	"strings"
)

// maxReferences bounds the tasks that one message may refer to.
const maxReferences = 256

// readParams takes what the stages judge out of the params or the REST body.
// It looks under every dialect's names, since an agent may be as lenient.
func (c *Call) readParams() error {
	var r reader
	params := r.object(c.params)
	c.readTenant(&r, params)
	switch c.Operation {
	case Send, Stream:
		message, configuration := r.object(r.oneOf(params, "message", "request")), r.child(params, "configuration")
		for _, holder := range []*value{message, params, configuration} { // some agents look beside the message first
			c.readSendIDs(&r, holder)
		}
		c.readMessage(&r, message)
		c.readSendConfiguration(&r, configuration)
	case ListTasks:
		c.ContextID = r.id(r.field(params, "contextId"))
	case GetTask, CancelTask, Subscribe:
		c.readTask(&r, params, true)
	case GetPush, ListPush, DeletePush:
		c.readTask(&r, params, c.Version == V03)
		if c.PushID = r.id(r.field(params, "pushNotificationConfigId")); c.Version == V1 {
			c.PushID = r.id(r.field(params, "id"))
		}
	case CreatePush:
		c.readTask(&r, params, c.Version == V03 && c.Binding == JSONRPC)
		c.readPushCreate(&r, params)
	}
	if r.err != nil {
		return unreadable(r.err)
	}
	return nil
}

// readTenant lets only the params of 1.0 JSON-RPC choose a tenant. Elsewhere
// servers disagree on whether the field counts, so it may only repeat the call's.
func (c *Call) readTenant(r *reader, object *value) {
	tenant := r.id(r.field(object, "tenant"))
	switch {
	case object == c.params && c.Binding == JSONRPC && c.Version == V1:
		c.Tenant = tenant
	case tenant != "" && tenant != c.Tenant:
		r.fail(`"tenant" differs from the tenant of the call, which is in the path of 1.0 REST and the params of 1.0 JSON-RPC`)
	}
}

// readTask requires every mention of the task to name the same one.
func (c *Call) readTask(r *reader, object *value, idIsTask bool) {
	r.agree(&c.TaskID, r.id(r.field(object, "taskId")), "tasks")
	if idIsTask {
		r.agree(&c.TaskID, r.id(r.field(object, "id")), "tasks")
	}
	for _, key := range []string{"name", "parent"} {
		name := r.text(r.field(object, key))
		if name == "" {
			continue
		}
		task, ok := taskOfResource(name)
		if !ok {
			r.fail("%q must be tasks/{id} or tasks/{id}/%s/{id}", key, configsSegment)
		}
		r.agree(&c.TaskID, task, "tasks")
	}
}

// taskOfResource reads the resource names of the 0.3 proto.
func taskOfResource(name string) (string, bool) {
	segments := strings.SplitN(name, "/", maxSegments)
	if len(segments) < 2 || len(segments) == maxSegments || segments[0] != tasksSegment ||
		segments[1] == "" || len(segments[1]) > maxIDLength || len(segments) > 2 && segments[2] != configsSegment {
		return "", false
	}
	return segments[1], true
}

func (c *Call) readSendIDs(r *reader, holder *value) {
	r.agree(&c.TaskID, r.id(r.field(holder, "taskId")), "tasks")
	r.agree(&c.ContextID, r.id(r.field(holder, "contextId")), "contexts")

	references := r.list(r.field(holder, "referenceTaskIds"))
	if len(c.ReferenceTaskIDs)+len(references) > maxReferences {
		r.fail(`"referenceTaskIds" names more than %d tasks`, maxReferences)
		return
	}
	for i := range references {
		c.ReferenceTaskIDs = append(c.ReferenceTaskIDs, r.id(&references[i]))
	}
}

func (c *Call) readMessage(r *reader, message *value) {
	c.MessageID = r.id(r.field(message, "messageId"))
	parts := r.list(r.oneOf(message, "parts", "content"))
	texts := make([]string, 0, len(parts))
	for i := range parts {
		part := r.object(&parts[i])
		texts = append(texts, r.text(r.field(part, "text")))
		r.text(r.field(part, "url"))
		r.text(r.oneOf(r.child(part, "file"), "uri", "fileWithUri"))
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
