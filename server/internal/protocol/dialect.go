package protocol

import (
	"github.com/sentinel/sentinel/server/a2a"
)

// GRPC is the binding of A2A 1.0 over gRPC. Its messages are turned into those of 1.0 JSON-RPC at the gateway's edges.
const GRPC = a2a.GRPC

// Dialect is a version of A2A on one binding.
type Dialect struct {
	Version a2a.Version
	Binding a2a.Binding
}

// DialectOf is the dialect in which call is written.
func DialectOf(call *a2a.Call) Dialect { return Dialect{call.Version, call.Binding} }

// Dialects lists the five that are served, from the one that carries most.
func Dialects() []Dialect {
	return []Dialect{{a2a.V1, a2a.JSONRPC}, {a2a.V1, a2a.REST}, {a2a.V1, GRPC}, {a2a.V03, a2a.JSONRPC}, {a2a.V03, a2a.REST}}
}

// String is the dialect's name in the configuration, such as 0.3-json-rpc.
func (d Dialect) String() string { return string(d.Version) + "-" + string(d.Binding) }

// InJSON is the dialect in which the gateway holds the calls and answers of d.
func (d Dialect) InJSON() Dialect {
	if d.Binding == GRPC {
		d.Binding = a2a.JSONRPC
	}
	return d
}

// codec writes what one dialect spells in its own way. What all spell alike is in write.go, and all are read by one decoder.
type codec interface {
	// params writes the members of a call's JSON-RPC params or REST body.
	params(w *writer, r *Request)
	part(w *writer, p *Part)
	// push writes a config as it is answered.
	push(w *writer, p *PushConfig)
	// event writes the whole value that answers a send.
	event(w *writer, e *Event)
	pushList(w *writer, a *Answer)
	taskList(w *writer, a *Answer)
	// failure writes the error object.
	failure(w *writer, e *Error)
	style() style
}

// style is the spelling of the structures that all dialects share.
type style struct {
	// tagged objects say in "kind" what they are, and their enums are in lower case.
	tagged bool
	// hasFinal is set if a status update says whether it is the last.
	hasFinal bool
	// messageParts is the key of a message's parts, and canceled the name of that state.
	messageParts, canceled string
}

func (d Dialect) codec() codec {
	switch {
	case d.Version == a2a.V1:
		return v1{rest: d.Binding == a2a.REST}
	case d.Binding == a2a.REST:
		return v03REST{}
	default:
		return v03RPC{}
	}
}
