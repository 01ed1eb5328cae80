package protocol

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// envelopeSize is room for what a dialect adds to the content.
const envelopeSize = 512

// operation is how the dialects name one of A2A's.
type operation struct {
	// method is its name in 1.0's JSON-RPC and gRPC. That of 0.3 is the a2a.Operation itself.
	method string
	// verb and path are its REST route, below the tenant or /v1.
	verb, path string
}

func operationOf(op a2a.Operation) operation {
	const configs = "/tasks/{task}/" + configsSegment
	switch op {
	case a2a.Send:
		return operation{"SendMessage", http.MethodPost, "/message:send"}
	case a2a.Stream:
		return operation{"SendStreamingMessage", http.MethodPost, "/message:stream"}
	case a2a.GetTask:
		return operation{"GetTask", http.MethodGet, "/tasks/{task}"}
	case a2a.ListTasks:
		return operation{"ListTasks", http.MethodGet, "/tasks"}
	case a2a.CancelTask:
		return operation{"CancelTask", http.MethodPost, "/tasks/{task}:cancel"}
	case a2a.Subscribe:
		return operation{"SubscribeToTask", http.MethodPost, "/tasks/{task}:subscribe"}
	case a2a.CreatePush:
		return operation{"CreateTaskPushNotificationConfig", http.MethodPost, configs}
	case a2a.GetPush:
		return operation{"GetTaskPushNotificationConfig", http.MethodGet, configs + "/{config}"}
	case a2a.ListPush:
		return operation{"ListTaskPushNotificationConfigs", http.MethodGet, configs}
	case a2a.DeletePush:
		return operation{"DeleteTaskPushNotificationConfig", http.MethodDelete, configs + "/{config}"}
	case a2a.ExtendedCard:
		return operation{"GetExtendedAgentCard", http.MethodGet, "/extendedAgentCard"}
	default:
		return operation{}
	}
}

// MethodOf is the name of an operation in 1.0's JSON-RPC and gRPC, or "" if it has none.
func MethodOf(op a2a.Operation) string { return operationOf(op).method }

// Encode writes the request in a dialect. The id is for JSON-RPC. Its error says what the dialect has no place for.
func (r *Request) Encode(to Dialect, id a2a.RPCID) (a2a.Request, error) {
	to = to.InJSON()
	w, op := newWriter(to, envelopeSize+r.size()), operationOf(r.Operation)
	switch {
	case op.method == "":
		w.lose("%s is not one of A2A's methods", r.Operation)
	case r.uncarried != "":
		w.lose("%s", noPlaceFor(r.uncarried))
	case to.Version == a2a.V03 && r.Tenant != "":
		w.lose("there are no tenants")
	case to.Version == a2a.V03 && r.Operation == a2a.ListPush && r.PageToken != "":
		w.lose("a list of push configs has no pages")
	}
	out := a2a.Request{Method: http.MethodPost, Path: "/", Header: http.Header{"Content-Type": {"application/json"}}}
	method := string(r.Operation)
	if to.Version == a2a.V1 {
		method = op.method
		out.Header.Set(a2a.VersionHeader, string(a2a.V1))
	}
	if to.Binding == a2a.REST {
		w.callParams("", r)
		r.route(w, &out, to.Version, op)
	} else {
		w.envelope(id, func() {
			w.text("method", method)
			w.callParams("params", r)
		})
		out.Body = w.out
	}
	if w.lost != "" {
		return a2a.Request{}, errors.New(w.lost)
	}
	return out, nil
}

// size is about that of the request's content.
func (r *Request) size() int {
	size := len(r.Metadata)
	if m := r.Message; m != nil {
		size += len(m.Metadata)
		for i := range m.Parts {
			const names = 48
			p := &m.Parts[i]
			size += names + len(p.Text) + len(p.Data) + len(p.Bytes)*4/3 + len(p.URL) + len(p.Metadata)
		}
	}
	return size
}

func (w *writer) callParams(name string, r *Request) {
	w.object(name, func() {
		w.params(w, r)
		w.members(r.Unknown)
	})
}

func (w *writer) envelope(id a2a.RPCID, members func()) {
	w.object("", func() {
		w.text("jsonrpc", "2.0")
		if id == nil {
			id = a2a.RPCID("null")
		}
		w.raw("id", JSON(id))
		members()
	})
}

// route makes a REST request of the parameters that w holds. Without a body, they are the query.
func (r *Request) route(w *writer, out *a2a.Request, version a2a.Version, op operation) {
	escape := func(segment string) string { return strings.ReplaceAll(url.PathEscape(segment), ":", "%3A") }
	out.Method, out.Path = op.verb, strings.NewReplacer("{task}", escape(r.TaskID), "{config}", escape(r.PushID)).Replace(op.path)
	switch {
	case version == a2a.V03 && r.Operation == a2a.ExtendedCard:
		out.Path = "/v1/card"
	case version == a2a.V03:
		out.Path = "/v1" + out.Path
	case r.Tenant != "":
		out.Path = "/" + escape(r.Tenant) + out.Path
	}
	if version == a2a.V03 && r.Operation == a2a.Subscribe { // as its proto says, and the only way that Python serves it
		out.Method = http.MethodGet
	}
	if out.Method == http.MethodPost {
		out.Body = w.out
		return
	}
	if len(r.Unknown) > 0 {
		w.lose("%s", noPlaceFor(jsontree.Clip(r.Unknown[0].Name)))
	}
	query, members := url.Values{}, new(decoder).membersOf(w.out)
	for i := range members {
		query.Set(members[i].Name, scalarText(&members[i]))
	}
	out.Query = query.Encode()
}

// Encode writes the answer to an operation in a dialect, with its HTTP status. The id is for JSON-RPC.
// Its error says what the dialect has no place for.
func (a *Answer) Encode(to Dialect, op a2a.Operation, id a2a.RPCID) (status int, body []byte, err error) {
	return a.encode(newWriter(to.InJSON(), envelopeSize), to.InJSON().Binding, op, id)
}

func (a *Answer) encode(w *writer, binding a2a.Binding, op a2a.Operation, id a2a.RPCID) (status int, body []byte, err error) {
	status = http.StatusOK
	switch e := a.Error; {
	case binding == a2a.REST && e != nil:
		status = e.httpStatus()
		w.object("", func() { w.failure(w, e) })
	case binding == a2a.REST:
		w.result(op, a)
	case e != nil:
		status = max(status, e.HTTPStatus) // clients look for A2A's own errors under 200, and for a 401 or a 429 in the status
		w.envelope(id, func() { w.object("error", func() { w.failure(w, e) }) })
	default:
		w.envelope(id, func() {
			w.key("result")
			w.result(op, a)
		})
	}
	if w.lost != "" {
		return 0, nil, errors.New(w.lost)
	}
	return status, w.out, nil
}
