package protocol

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/refusal"
)

// Decode reads the parameters of a parsed call, from its path, query and body. Its error is a refusal.
// The ids are the call's own, so they are the ones whose owners were checked.
func Decode(call *a2a.Call) (*Request, error) {
	d := &decoder{from: DialectOf(call)}
	p := parameters{object: d.object(d.paramsOf(call)), query: call.Query}
	r := &Request{Operation: call.Operation, Tenant: call.Tenant}
	switch op := call.Operation; {
	case call.Extra:
	case op.SendsMessage():
		p.readSend(r, call)
	case op == a2a.ListTasks:
		p.readTaskFilter(r, call)
	case op.NeedsTask():
		p.readAboutTask(r, call)
	}
	if !call.Extra {
		p.has("tenant")
	}
	r.Metadata, r.Unknown, r.uncarried = p.metadata(), p.unknown(), d.uncarried
	if d.Err != nil {
		return nil, unreadable(d.Err)
	}
	return r, nil
}

func unreadable(err error) error {
	return refusal.Hinted(refusal.InvalidRequest, "Correct the body: %v", err)
}

// paramsOf finds the JSON-RPC params or the REST body. An extra method's params by position have no names to read.
func (d *decoder) paramsOf(call *a2a.Call) *jsontree.Value {
	if len(call.Body) == 0 {
		return nil
	}
	opens := nests
	if call.Extra {
		opens = func(folded string) bool { return folded == "params" }
	}
	root, err := jsontree.Scan(call.Body, opens)
	if d.Err = err; err != nil || call.Binding != a2a.JSONRPC {
		return root
	}
	params := d.Field(root, "params")
	if call.Extra && params != nil && params.Raw.Kind() != '{' {
		return nil
	}
	return params
}

// parameters are those of a call's body and of its query.
type parameters struct {
	object
	query url.Values
}

// find returns a parameter from the query, or from the object of the body that it is in.
func (p *parameters) find(in *object, names ...string) *jsontree.Value {
	found := in.field(names...)
	for _, name := range names {
		for _, spelling := range []string{name, jsontree.SnakeCase(name)} {
			given := p.query.Get(spelling)
			if given == "" {
				continue
			}
			if found != nil && scalarText(found) != given {
				p.Fail("%q is given twice, with different values: send one", name)
			}
			found = &jsontree.Value{Name: name, Raw: quote(given)}
			if given == "true" || given == "false" {
				found.Raw = JSON(given)
			}
		}
	}
	return found
}

func (p *parameters) readSend(r *Request, call *a2a.Call) {
	// Some callers put the ids beside the message. The parser has seen that they agree.
	ids := []string{"taskId", "contextId", "referenceTaskIds"}
	p.has(ids...)
	if r.Message = p.optionalMessage(p.field("message", "request")); r.Message != nil {
		r.Message.TaskID, r.Message.ContextID, r.Message.ReferenceTaskIDs = call.TaskID, call.ContextID, call.ReferenceTaskIDs
	}
	o := p.child("configuration")
	o.has(ids...)
	c := &Configuration{
		AcceptedOutputModes: o.texts("acceptedOutputModes"), HistoryLength: p.integer(p.find(&o, "historyLength")),
		ReturnImmediately: o.flag("returnImmediately"),
	}
	if o.value == nil && c.HistoryLength == nil {
		return
	}
	blocking := o.flag("blocking")
	c.Misnamed = (blocking == nil) != (c.ReturnImmediately == nil) && (blocking == nil) == (p.from.Version == a2a.V03)
	if p.from == (Dialect{a2a.V03, a2a.REST}) && o.value != nil { // its proto cannot tell false or 0 from nothing
		blocking = new(valueOf(blocking))
		if valueOf(c.HistoryLength) == 0 {
			c.HistoryLength = nil
		}
	}
	switch {
	case blocking != nil && c.ReturnImmediately != nil && *blocking == *c.ReturnImmediately:
		p.Fail(`"blocking" and "returnImmediately" contradict each other: send the one of your version`)
	case blocking != nil:
		c.ReturnImmediately = new(!*blocking)
	}
	if config := o.child("pushNotificationConfig", "pushNotification", "taskPushNotificationConfig"); config.value != nil {
		c.Push = new(config.webhook())
		c.Push.TaskID, c.Push.Unknown = "", config.unknown()
	}
	c.Unknown, r.Configuration = o.unknown(), c
}

func (p *parameters) readTaskFilter(r *Request, call *a2a.Call) {
	p.has("contextId")
	r.HistoryLength = p.integer(p.find(&p.object, "historyLength"))
	r.Filter = TaskFilter{
		ContextID: call.ContextID, State: p.state(p.find(&p.object, "status")),
		UpdatedAfter:     p.timestamp(p.find(&p.object, "statusTimestampAfter", "lastUpdatedAfter")),
		IncludeArtifacts: p.boolean(p.find(&p.object, "includeArtifacts")),
	}
	p.readPage(r)
}

func (p *parameters) readPage(r *Request) {
	r.PageSize = p.integer(p.find(&p.object, "pageSize"))
	if token := p.find(&p.object, "pageToken"); token != nil {
		r.PageToken = scalarText(token)
	}
}

func (p *parameters) readAboutTask(r *Request, call *a2a.Call) {
	r.TaskID = call.TaskID
	switch call.Operation {
	case a2a.GetTask:
		r.HistoryLength = p.integer(p.find(&p.object, "historyLength"))
	case a2a.ListPush:
		p.readPage(r)
	case a2a.GetPush, a2a.DeletePush:
		r.PushID = p.same("push configs", call.PushID, p.text("pushNotificationConfigId"))
	case a2a.CreatePush:
		r.Push = new(p.pushConfig())
		r.Push.TaskID = call.TaskID
	}
	p.has("id", "taskId", "name", "parent") // the parser has seen that they name one task
}

// pushConfig reads a task's config, which 1.0 has in the object itself and 0.3 one or two levels down.
// The object's own unknown fields are left to the caller.
func (o *object) pushConfig() PushConfig {
	wrapper := o.child("config")
	holder := o
	if wrapper.value != nil {
		holder = &wrapper
	}
	task, id := resourceIDs(cmp.Or(holder.text("name"), o.text("parent")))
	task = cmp.Or(holder.text("taskId"), task)
	var config PushConfig
	if nested := holder.child("pushNotificationConfig"); nested.value != nil {
		config = nested.webhook()
		config.Unknown = nested.unknown()
	} else {
		config = holder.webhook()
	}
	wrapper.close()
	config.ID, config.TaskID = cmp.Or(config.ID, o.text("configId"), id), cmp.Or(config.TaskID, task)
	o.has("configId", "parent")
	return config
}

func (o *object) webhook() PushConfig {
	o.has("tenant")
	authentication := o.child("authentication")
	config := PushConfig{
		ID: o.text("id"), TaskID: o.text("taskId"), URL: o.text("url"), Token: o.text("token"),
		Schemes: authentication.texts("schemes"), Credentials: authentication.text("credentials"),
	}
	switch scheme := authentication.text("scheme"); {
	case len(config.Schemes) > 0:
		o.same("schemes for a webhook", scheme, config.Schemes[0])
	case scheme != "":
		config.Schemes = []string{scheme}
	}
	authentication.close()
	return config
}

const configsSegment = "pushNotificationConfigs"

// resourceIDs reads tasks/{id} or tasks/{id}/pushNotificationConfigs/{id}.
func resourceIDs(name string) (task, config string) {
	task, config, _ = strings.Cut(strings.TrimPrefix(name, "tasks/"), "/"+configsSegment+"/")
	return task, config
}
