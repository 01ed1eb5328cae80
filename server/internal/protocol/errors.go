package protocol

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

const (
	errorInfoType = "type.googleapis.com/google.rpc.ErrorInfo"
	structType    = "type.googleapis.com/google.protobuf.Struct"
	errorDomain   = "a2a-protocol.org"

	// serverError is JSON-RPC's code for an error that has no other.
	serverError = -32000
)

// Error is an agent's error.
type Error struct {
	// Code is the one of JSON-RPC, and HTTPStatus that of an error for which A2A has none, or 0.
	Code, HTTPStatus int
	Message          string
	// Details are the typed ones of 1.0, and Data is what 0.3 has in their place. One of them is nil.
	Details []JSON
	Data    JSON
}

// ErrorKind is one of the errors that A2A or JSON-RPC defines, as each binding names it.
type ErrorKind struct {
	Code       int
	Reason     string
	Status     string // of gRPC
	HTTPStatus int
}

// ErrorKinds lists them. The last two are a2a-go's.
func ErrorKinds() []ErrorKind {
	const precondition, argument = "FAILED_PRECONDITION", "INVALID_ARGUMENT"
	return []ErrorKind{
		{-32001, "TASK_NOT_FOUND", "NOT_FOUND", http.StatusNotFound},
		{-32002, "TASK_NOT_CANCELABLE", precondition, http.StatusBadRequest},
		{-32003, "PUSH_NOTIFICATION_NOT_SUPPORTED", precondition, http.StatusBadRequest},
		{-32004, "UNSUPPORTED_OPERATION", precondition, http.StatusBadRequest},
		{-32005, "CONTENT_TYPE_NOT_SUPPORTED", argument, http.StatusBadRequest},
		{-32006, "INVALID_AGENT_RESPONSE", "INTERNAL", http.StatusInternalServerError},
		{-32007, "EXTENDED_AGENT_CARD_NOT_CONFIGURED", precondition, http.StatusBadRequest},
		{-32008, "EXTENSION_SUPPORT_REQUIRED", precondition, http.StatusBadRequest},
		{-32009, "VERSION_NOT_SUPPORTED", precondition, http.StatusBadRequest},
		{-32602, "INVALID_PARAMS", argument, http.StatusBadRequest},
		{-32600, "INVALID_REQUEST", argument, http.StatusBadRequest},
		{-32700, "PARSE_ERROR", argument, http.StatusBadRequest},
		{-32601, "METHOD_NOT_FOUND", "UNIMPLEMENTED", http.StatusNotImplemented},
		{-32603, "INTERNAL_ERROR", "INTERNAL", http.StatusInternalServerError},
		{-31401, "UNAUTHENTICATED", "UNAUTHENTICATED", http.StatusUnauthorized},
		{-31403, "UNAUTHORIZED", "PERMISSION_DENIED", http.StatusForbidden},
	}
}

func findKind(matches func(ErrorKind) bool) (ErrorKind, bool) {
	kinds := ErrorKinds()
	if i := slices.IndexFunc(kinds, matches); i >= 0 {
		return kinds[i], true
	}
	return ErrorKind{}, false
}

// Kind is the error's, if its code is a known one.
func (e *Error) Kind() (ErrorKind, bool) {
	return findKind(func(kind ErrorKind) bool { return kind.Code == e.Code })
}

func (e *Error) httpStatus() int {
	kind, _ := e.Kind()
	return cmp.Or(e.HTTPStatus, kind.HTTPStatus, http.StatusInternalServerError)
}

func (e *Error) status() string {
	kind, _ := e.Kind()
	return cmp.Or(kind.Status, "UNKNOWN")
}

// errorInfo is the detail that holds a reason.
type errorInfo struct {
	Type     string            `json:"@type"`
	Reason   string            `json:"reason"`
	Domain   string            `json:"domain"`
	Metadata map[string]string `json:"metadata,omitempty"`
}

func infoOf(detail JSON) (info errorInfo, isA2As bool) {
	err := json.Unmarshal(detail, &info)
	return info, err == nil && info.Type == errorInfoType && info.Domain == errorDomain
}

// details are the error's for 1.0. An agent's own code has no field on REST, so it goes with the reason.
func (e *Error) details() []JSON {
	details := slices.Clone(e.Details)
	if !slices.ContainsFunc(details, func(detail JSON) bool { _, found := infoOf(detail); return found }) {
		kind, known := e.Kind()
		info := errorInfo{Type: errorInfoType, Reason: kind.Reason, Domain: errorDomain}
		if !known {
			info.Reason, info.Metadata = "SERVER_ERROR", map[string]string{"code": strconv.Itoa(e.Code)}
		}
		encoded, _ := json.Marshal(info) // strings cannot fail
		details = slices.Insert(details, 0, encoded)
	}
	if data := e.Data; data != nil {
		if data.Kind() != '{' {
			data = objectOf(Member{wrappedValue, data})
		}
		details = append(details, objectOf(Member{"@type", quote(structType)}, Member{"value", data}))
	}
	return details
}

// data is the error's for 0.3, whose Go client takes only an object. A bare reason is left out, since the code says the same.
func (e *Error) data() JSON {
	_, known := e.Kind()
	details := slices.DeleteFunc(slices.Clone(e.Details), func(detail JSON) bool {
		info, found := infoOf(detail)
		return known && found && len(info.Metadata) == 0
	})
	if len(details) == 0 {
		return e.Data
	}
	var w writer
	w.object("", func() { mustList(&w, "details", details, func(detail *JSON) { w.raw("", *detail) }) })
	return w.out
}

// failure reads an error in the shape of any dialect. It is nil if the document is none.
func (d *decoder) failure(root *jsontree.Value) *Error {
	if root.Raw.Kind() != '{' {
		return nil
	}
	o := d.object(root)
	if nested := o.field("error"); nested != nil {
		o = d.object(nested)
	} else if code := o.field("code"); code == nil || code.Raw.Kind() != '0' || d.from.Binding != a2a.REST || o.field("id") != nil {
		return nil
	}
	e := &Error{Code: valueOf(d.integer(o.field("code"))), Message: o.text("message")}
	if more := cmp.Or(o.field("details"), o.field("data")); more != nil {
		if json.Unmarshal(more.Raw, &e.Details) != nil || slices.ContainsFunc(e.Details, isUntyped) {
			e.Details, e.Data = nil, more.Raw
		}
	}
	if status := o.text("status"); d.from.Binding == a2a.REST && e.Code >= 0 { // the code is HTTP's
		e.Code, e.HTTPStatus = codeOf(e.Details, status, e.Code)
	}
	return e
}

func isUntyped(detail JSON) bool {
	var typed struct {
		Type string `json:"@type"`
	}
	return json.Unmarshal(detail, &typed) != nil || typed.Type == ""
}

// codeOf goes by the reason, or else by a status that only one of JSON-RPC's own errors has.
func codeOf(details []JSON, status string, httpStatus int) (code, otherStatus int) {
	for _, detail := range details {
		if info, found := infoOf(detail); found {
			if kind, known := findKind(func(kind ErrorKind) bool { return kind.Reason == info.Reason }); known {
				return kind.Code, 0
			}
		}
	}
	switch {
	case status == "INVALID_ARGUMENT":
		return -32602, 0
	case status == "INTERNAL":
		return -32603, 0
	case httpStatus < http.StatusBadRequest || httpStatus > 599:
		return serverError, 0
	default:
		return serverError, httpStatus
	}
}
