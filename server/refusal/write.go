package refusal

import (
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"strconv"
)

// DocsPath is where the gateway serves a page for each reason.
const DocsPath = "/docs/errors/"

// RequestIDHeader carries the gateway's id for a request, on every answer.
const RequestIDHeader = "X-Sentinel-Request-Id"

// JSON-RPC's own codes for a request that cannot be served.
const (
	ParseError  = -32700
	InvalidCall = -32600

	methodNotFound = -32601
	invalidParams  = -32602
	// contentTypeNotSupported is A2A's.
	contentTypeNotSupported = -32005
)

// Format is how a refusal is written for the request that it answers.
type Format struct {
	// BaseURL is the gateway's own address, without a trailing slash.
	BaseURL string
	// RequestID is the gateway's id for the request. Write takes it from the answer's RequestIDHeader.
	RequestID string
	JSONRPC   bool
	// Legacy is set for a caller of A2A 0.3.
	Legacy bool
	// ID is the JSON-RPC id as the caller wrote it, or nil.
	ID json.RawMessage
	// AsEvent is set if the caller can read an answer under HTTP 200 only as a stream.
	AsEvent bool
	// Challenges, if set, are the WWW-Authenticate lines, in the place of a plain Bearer one.
	Challenges []string
	// Render, if set, writes the body in the place of the gateway's own shape.
	Render Renderer
}

// Renderer writes a refusal for clients of another protocol.
type Renderer func(Entry) (contentType string, body []byte)

type body struct {
	// Code and Message are where clients of 0.3 REST look.
	Code    int             `json:"code,omitempty"`
	Message string          `json:"message,omitempty"`
	JSONRPC string          `json:"jsonrpc,omitempty"`
	ID      json.RawMessage `json:"id,omitempty"`
	Error   any             `json:"error"`
}

type details struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Hint    string `json:"hint"`
	DocsURL string `json:"docs_url"`
	Reason  Reason `json:"reason"`

	RequestID  string `json:"request_id,omitempty"`
	ApprovalID string `json:"approval_id,omitempty"`
}

// Body is the refusal as JSON. On JSON-RPC it is a valid error response too.
func (e *Error) Body(to Format) []byte {
	entry := e.Entry()
	if own, ok := protocolErrorOf(entry); ok {
		if e.Reason == TaskNotFound && e.Hint != "" { // Python's client takes no other member in such an error
			own.message += ". " + e.Hint
		}
		return to.protocolError(own)
	}
	return to.envelope(body{Error: e.details(to)})
}

// Event is the refusal as the last server-sent event of a stream.
func (e *Error) Event(to Format) []byte {
	data := e.Body(to)
	if _, isA2As := protocolErrorOf(e.Entry()); !isA2As && to.Legacy && !to.JSONRPC {
		told := e.details(to)
		data = to.envelope(body{Code: told.Code, Message: told.Message + ". " + told.Hint, Error: told})
	}
	return []byte("event: error\ndata: " + string(data) + "\n\n")
}

func (e *Error) details(to Format) details {
	entry := e.Entry()
	told := details{
		Code: entry.Status, Message: entry.Message, Hint: entry.Hint, Reason: entry.Reason,
		DocsURL: to.BaseURL + DocsPath + string(entry.Reason), RequestID: to.RequestID, ApprovalID: e.ApprovalID,
	}
	if to.JSONRPC {
		told.Code = cmp.Or(e.rpcCode(), told.Code)
	}
	return told
}

// rpcCode is 0 for a refusal that neither JSON-RPC nor A2A has a code for.
func (e *Error) rpcCode() int {
	switch e.Reason {
	case InvalidRequest:
		return cmp.Or(e.RPCCode, invalidParams)
	case UnknownMethod:
		return methodNotFound
	case UnsupportedMedia:
		return contentTypeNotSupported
	default:
		return 0
	}
}

func (to Format) envelope(out body) []byte {
	if to.JSONRPC {
		out.JSONRPC, out.ID = "2.0", to.ID
		if !json.Valid(to.ID) {
			out.ID = json.RawMessage("null")
		}
	}
	encoded, _ := json.Marshal(out) // strings, numbers and checked JSON cannot fail
	return encoded
}

// protocolError is one that A2A defines, so that clients give it their own type.
type protocolError struct {
	code, httpStatus        int
	reason, status, message string
}

func protocolErrorOf(entry Entry) (protocolError, bool) {
	switch entry.Reason {
	case TaskNotFound: // without the catalogue's hint, it looks like an agent's own
		return protocolError{-32001, entry.Status, "TASK_NOT_FOUND", "NOT_FOUND", lookup(TaskNotFound).Message}, true
	case Untranslatable:
		return protocolError{-32004, entry.Status, "UNSUPPORTED_OPERATION", "FAILED_PRECONDITION", entry.Message + ". " + entry.Hint}, true
	case InvalidAgentResponse:
		return protocolError{-32006, entry.Status, "INVALID_AGENT_RESPONSE", "INTERNAL", entry.Message + ". " + entry.Hint}, true
	default:
		return protocolError{}, false
	}
}

// protocolError writes e in the caller's dialect.
func (to Format) protocolError(e protocolError) []byte {
	failure := map[string]any{"code": e.code, "message": e.message}
	info := []map[string]string{{"@type": "type.googleapis.com/google.rpc.ErrorInfo", "reason": e.reason, "domain": "a2a-protocol.org"}}
	switch {
	case to.Legacy && !to.JSONRPC:
		bare, _ := json.Marshal(failure)
		return bare
	case !to.JSONRPC:
		failure["code"], failure["status"], failure["details"] = e.httpStatus, e.status, info
	case !to.Legacy:
		failure["data"] = info
	}
	return to.envelope(body{Error: failure})
}

// Write answers the request with the refusal, and returns the status that it sent.
func (e *Error) Write(w http.ResponseWriter, to Format) int {
	header, status := w.Header(), e.Status()
	to.RequestID = cmp.Or(to.RequestID, header.Get(RequestIDHeader))
	contentType, body := "application/json", append(e.Body(to), '\n')
	if to.Render != nil {
		contentType, body = to.Render(e.Entry())
	}
	if _, isA2As := protocolErrorOf(e.Entry()); isA2As && to.JSONRPC {
		if status = http.StatusOK; to.AsEvent { // where clients look for an error of A2A's own
			contentType, body = "text/event-stream", e.Event(to)
		}
	}
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", "no-store")
	for _, challenge := range e.challenges(to) {
		header.Add("WWW-Authenticate", challenge) // beside any other scheme's
	}
	switch status {
	case http.StatusMethodNotAllowed:
		header.Set("Allow", e.Allow)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		header.Set("Retry-After", strconv.Itoa(max(1, int(math.Ceil(e.RetryAfter.Seconds())))))
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // a caller that has left needs no answer
	return status
}

func (e *Error) challenges(to Format) []string {
	switch {
	case to.Challenges != nil:
		return to.Challenges
	case e.Reason == AuthInvalid:
		return []string{`Bearer realm="sentinel", error="invalid_token"`}
	case e.Status() == http.StatusUnauthorized:
		return []string{`Bearer realm="sentinel"`}
	default:
		return nil
	}
}

// Page is the text that a refusal's docs_url shows.
func (e Entry) Page() string {
	return e.Message + "\n" + strconv.Itoa(e.Status) + " " + string(e.Reason) + "\n\n" + e.About + "\n\nWhat to do: " + e.Hint + ".\n"
}
