package protocol

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/refusal"
)

// Translation carries one call to an agent that speaks another dialect, and what the agent says back. Its errors are refusals.
type Translation struct {
	op       a2a.Operation
	id       a2a.RPCID // the caller's
	from, to Dialect
	taskID   string
	// historyLength and pageSize are what the caller asked for, where the agent's dialect cannot say the same.
	historyLength *int
	pageSize      int
}

// Translate returns call in the agent's dialect. The new call has been parsed again, and names what was judged.
func Translate(call *a2a.Call, to Dialect) (*Translation, *a2a.Call, error) {
	r, err := Decode(call)
	if err != nil {
		return nil, nil, err
	}
	t := &Translation{op: call.Operation, id: call.ID, from: DialectOf(call), to: to.InJSON(), taskID: r.TaskID}
	if to.Version == a2a.V03 {
		t.historyLength, t.pageSize = cmp.Or(r.HistoryLength, valueOf(r.Configuration).HistoryLength), valueOf(r.PageSize)
	}
	id := call.ID
	if id == nil {
		id = a2a.RPCID("1")
	}
	if r.Push != nil && r.Push.ID == "" && t.from.Version == a2a.V1 && to.Version == a2a.V03 { // or it would replace the task's last one
		r.Push.ID = rand.Text()
	}
	encoded, err := r.forAgent(t.from, t.to).Encode(to, id)
	if err == nil && r.Operation == a2a.ListTasks && to.Version == a2a.V03 {
		err = errors.New("tasks cannot be listed")
	}
	if err != nil {
		return nil, nil, untranslatable(to, err)
	}
	sent, err := a2a.Parse(encoded)
	if err != nil {
		return nil, nil, untranslatable(to, errors.New(refusal.From(err).Entry().Hint))
	}
	if !sameSubject(call, sent) {
		return nil, nil, untranslatable(to, errors.New("the call would name another task or context"))
	}
	keepOwnQuery(sent, call.Query)
	return t, sent, nil
}

func untranslatable(to Dialect, why error) error {
	return refusal.Hinted(refusal.Untranslatable, "The agent speaks %s, which cannot carry this call: %v", to, why)
}

func sameSubject(a, b *a2a.Call) bool {
	return a.Operation == b.Operation && a.Tenant == b.Tenant && a.TaskID == b.TaskID && a.ContextID == b.ContextID &&
		slices.Equal(a.ReferenceTaskIDs, b.ReferenceTaskIDs) && (a.PushID == "" || a.PushID == b.PushID) && (a.Push == nil) == (b.Push == nil)
}

// forAgent spells out what the caller's dialect implies, and the agent's might not.
func (r *Request) forAgent(from, to Dialect) *Request {
	explicit := *r
	if r.Operation.SendsMessage() && to.Version == a2a.V03 { // its SDKs disagree on whether a send waits
		configuration := valueOf(r.Configuration)
		configuration.ReturnImmediately = new(valueOf(configuration.ReturnImmediately))
		explicit.Configuration = &configuration
	}
	if from == (Dialect{a2a.V03, a2a.JSONRPC}) { // there, a push config without an id has its task's
		if r.Operation == a2a.GetPush {
			explicit.PushID = cmp.Or(r.PushID, r.TaskID)
		}
		if r.Push != nil {
			explicit.Push = new(*r.Push)
			explicit.Push.ID = cmp.Or(r.Push.ID, r.TaskID)
		}
	}
	return &explicit
}

// keepOwnQuery passes on the parameters that are not A2A's: an API key that the agent's card names.
func keepOwnQuery(sent *a2a.Call, query url.Values) {
	for name, values := range query {
		switch jsontree.Fold(name) {
		case "a2aversion", "historylength", "contextid", "status", "pagesize", "pagetoken", "statustimestampafter", "lastupdatedafter", "includeartifacts":
		default:
			if sent.Query == nil {
				sent.Query = url.Values{}
			}
			sent.Query[name] = values
		}
	}
}

// Header rewrites the headers of the request to the agent.
func (t *Translation) Header(header http.Header) {
	if header.Del(a2a.VersionHeader); t.to.Version == a2a.V1 {
		header.Set(a2a.VersionHeader, string(a2a.V1))
	}
	if header.Set("Accept", "application/json"); t.op.Streams() {
		header.Set("Accept", "text/event-stream")
	}
	renameExtensions(header, t.to.Version)
}

// AnswerHeader rewrites the headers of the agent's answer.
func (t *Translation) AnswerHeader(header http.Header) {
	header.Del(a2a.VersionHeader)
	renameExtensions(header, t.from.Version)
}

func renameExtensions(header http.Header, to a2a.Version) {
	from, name := "X-A2a-Extensions", "A2a-Extensions"
	if to == a2a.V03 {
		from, name = name, from
	}
	if named := header[from]; named != nil && !slices.Equal(named, header[name]) {
		header[name] = slices.Concat(header[name], named)
	}
	delete(header, from)
}

// Answer translates a whole answer. A failure that is none of A2A's, such as a proxy's page, passes as it is.
// A translated answer is JSON, whatever the agent's headers said.
func (t *Translation) Answer(status int, body []byte) (int, []byte, error) {
	answer, err := DecodeAnswer(t.to, t.op, body)
	if status >= http.StatusBadRequest {
		if bare := t.bareError(status, body); bare != nil {
			answer, err = &Answer{Error: bare}, nil
		}
		if err != nil || answer.Error == nil {
			return status, body, nil
		}
		if _, known := answer.Error.Kind(); !known || AsksForAction(status) {
			answer.Error.HTTPStatus = status
		}
	}
	if err != nil {
		return 0, nil, t.invalidAnswer(err)
	}
	return t.encode(answer, len(body))
}

// AsksForAction reports whether a status tells a client to sign in or to wait, whatever error comes with it.
func AsksForAction(status int) bool {
	return slices.Contains([]int{http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests, http.StatusServiceUnavailable}, status)
}

// bareError reads the errors of the Python SDK's 0.3 REST server, which have only a message and a status.
func (t *Translation) bareError(status int, body []byte) *Error {
	code := map[int]int{
		http.StatusConflict: -32002, http.StatusNotImplemented: -32004, http.StatusUnsupportedMediaType: -32005, http.StatusUnprocessableEntity: -32602,
	}[status]
	if status == http.StatusNotFound && (t.op.NeedsTask() || t.op.SendsMessage()) {
		code = -32001
	}
	if code == 0 || t.to != (Dialect{a2a.V03, a2a.REST}) {
		return nil
	}
	members := new(decoder).membersOf(body)
	if len(members) != 1 || members[0].Name != "message" {
		return nil
	}
	return &Error{Code: code, Message: scalarText(&members[0])}
}

// Event translates one event of a stream. One that holds no JSON object, such as a comment, passes as it is.
func (t *Translation) Event(event a2a.Event) (a2a.Event, error) {
	if !IsEvent(event.Data) {
		return event, nil
	}
	answer, err := DecodeAnswer(t.to, t.op, event.Data)
	if err != nil {
		return a2a.Event{}, t.invalidAnswer(err)
	}
	_, data, err := t.encode(answer, len(event.Data))
	if err != nil {
		return a2a.Event{}, err
	}
	return reframe(event.Raw, data, answer.Error != nil), nil
}

func (t *Translation) encode(answer *Answer, size int) (int, []byte, error) {
	if task := valueOf(answer.Event).Task; task != nil && t.historyLength != nil && t.from.Version == a2a.V1 { // to 0.3, 0 means all
		task.History = task.History[len(task.History)-min(max(*t.historyLength, 0), len(task.History)):]
	}
	for i := range answer.Pushes {
		answer.Pushes[i].TaskID = cmp.Or(answer.Pushes[i].TaskID, t.taskID)
	}
	if t.pageSize > 0 && len(answer.Pushes) > t.pageSize {
		return 0, nil, untranslatable(t.to, errors.New("a list of push configs has no pages, so leave pageSize out"))
	}
	status, body, err := answer.encode(newWriter(t.from, envelopeSize+size+size/8), t.from.Binding, t.op, t.id)
	if err != nil {
		return 0, nil, t.invalidAnswer(err)
	}
	return status, body, nil
}

// invalidAnswer tells the caller nothing of the answer, which in a list may be about another's task.
func (t *Translation) invalidAnswer(why error) error {
	return refusal.Caused(refusal.InvalidAgentResponse, fmt.Errorf("translate the agent's answer from %s to %s: %w", t.to, t.from, why))
}
