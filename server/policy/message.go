package policy

import (
	"bytes"
	"fmt"
	"net/http"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// SetCall fills in all that a parsed call says. Agent is the version in which the agent will get it.
// Its message and its options are decoded only if the policy reads them.
func (r *Request) SetCall(call *a2a.Call, agent a2a.Version) {
	r.Method, r.Protocol, r.CreatesPush = string(call.Operation), string(call.Binding), call.Push != nil && call.Operation.SendsMessage()
	r.Tenant, r.TaskID, r.ContextID, r.Text, r.Params = call.Tenant, call.TaskID, call.ContextID, call.Text, call.RedactedParams()
	r.content = &callContent{call: call, agent: agent}
}

// Call returns the call that SetCall was given. A request that was described is taken for a send of its text, and without any is nil.
func (r *Request) Call() (*a2a.Call, error) {
	switch {
	case r.content != nil:
		return r.content.call, nil
	case r.Text == "":
		return nil, nil
	}
	body, err := jsonv2.Marshal(r.Text, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return nil, err
	}
	const send = `{"jsonrpc":"2.0","id":1,"method":"message/send","params":{"message":{"kind":"message","messageId":"1","role":"user","parts":[{"kind":"text","text":%s}]}}}`
	return a2a.Parse(a2a.Request{Method: http.MethodPost, Header: http.Header{"Content-Type": {"application/json"}}, Body: fmt.Appendf(nil, send, body)})
}

// callContent is a call, and its model once something has read that. One goroutine at a time may use it.
type callContent struct {
	call    *a2a.Call
	agent   a2a.Version
	decoded *protocol.Request
}

// model decodes the call. A request that was described, and has none, is taken for a send of its text.
func (r *Request) model() (_ *protocol.Request, err error) {
	c := r.content
	switch {
	case c == nil && r.Text != "":
		return &protocol.Request{Message: &protocol.Message{Role: protocol.RoleUser, Parts: []protocol.Part{{Kind: protocol.TextPart, Text: r.Text}}}}, nil
	case c == nil:
		return &protocol.Request{}, nil
	case c.decoded == nil:
		if err = r.reserveCopies(1); err == nil {
			c.decoded, err = protocol.Decode(c.call)
		}
	}
	return c.decoded, err
}

// reserveCopies pays for what is made of a large call.
func (r *Request) reserveCopies(copies int64) error {
	if r.content == nil || r.Reserve == nil || len(r.content.call.Body) < reserveStep/8 {
		return nil
	}
	return r.Reserve(copies * r.content.call.Size())
}

func readVersion(in *Input, _ *keys) value {
	if in.Request.content == nil {
		return ""
	}
	return string(in.Request.content.call.Version)
}

func readParams(in *Input, k *keys) value {
	params, wanted := in.Request.Params, k.wanted()
	// Metadata and an extra method's params are spelt alike everywhere.
	if c := in.Request.content; c != nil && !c.call.Extra && (wanted.element() != nil || len(wanted.named) != 1 || wanted.named["metadata"] == nil) {
		model, err := in.Request.model()
		if err == nil {
			err = in.Request.reserveCopies(2)
		}
		if err == nil {
			params, err = protocol.Params(c.call, model, c.agent)
		}
		if err != nil {
			return err
		}
	}
	if len(params) == 0 {
		return object{}
	}
	return projected{params, wanted}
}

// messageInput is input.request.message. Every field is always there, so that no deny can lapse for want of one.
type messageInput struct {
	ID               string         `json:"id"`
	Role             protocol.Role  `json:"role"`
	Metadata         jsontext.Value `json:"metadata"`
	Extensions       []string       `json:"extensions"`
	ReferenceTaskIDs []string       `json:"reference_task_ids"`
	Parts            []partInput    `json:"parts"`
}

type partInput struct {
	Kind      protocol.PartKind `json:"kind"`
	Text      string            `json:"text"`
	Data      jsontext.Value    `json:"data"`
	URL       string            `json:"url"`
	MediaType string            `json:"media_type"`
	Filename  string            `json:"filename"`
	Size      int               `json:"size"`
	Metadata  jsontext.Value    `json:"metadata"`
}

func readMessage(in *Input, k *keys) value {
	shown, wanted := messageInput{Metadata: orEmpty(nil)}, k.wanted()
	if c := in.Request.content; c != nil && !c.call.Operation.SendsMessage() {
		return in.Request.project(shown, wanted)
	}
	model, err := in.Request.model()
	if err != nil {
		return err
	}
	if m := model.Message; m != nil {
		shown = messageInput{m.ID, m.Role, orEmpty(m.Metadata), m.Extensions, m.ReferenceTaskIDs, nil}
		if parts := wanted.member("parts"); parts != nil {
			shown.Parts = partInputs(m.Parts, parts.element())
		}
	}
	return in.Request.project(shown, wanted)
}

// partInputs leaves out what is large and not wanted.
func partInputs(parts []protocol.Part, wanted *projection) []partInput {
	wants := func(name string) bool { return wanted != nil && wanted.member(name) != nil }
	shown := make([]partInput, len(parts))
	for i := range parts {
		p := &parts[i]
		shown[i] = partInput{Kind: p.Kind, URL: p.URL, MediaType: p.MediaType, Filename: p.Filename, Metadata: orEmpty(p.Metadata)}
		if wants("text") {
			shown[i].Text = p.Text
		}
		if wants("data") {
			shown[i].Data = p.Data
		}
		if wants("size") {
			shown[i].Size = len(p.Text) + len(p.Bytes) + compactSize(p.Data)
		}
	}
	return shown
}

// compactSize is the length of a value with no spaces and no escapes, which differ from client to client.
func compactSize(value jsontext.Value) (size int) {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(value), jsontext.AllowDuplicateNames(true))
	for {
		_, siblings := decoder.StackIndex(decoder.StackDepth())
		token, err := decoder.ReadToken()
		if err != nil {
			return size
		}
		kind := token.Kind()
		if size += len(token.String()); kind == '"' {
			size += len(`""`)
		}
		if siblings > 0 && kind != '}' && kind != ']' {
			size++ // a comma or a colon
		}
	}
}

func orEmpty(object jsontext.Value) jsontext.Value {
	if object == nil {
		return jsontext.Value("{}")
	}
	return object
}

func (r *Request) project(shown any, wanted *projection) value {
	if err := r.reserveCopies(1); err != nil {
		return err
	}
	text, err := jsonv2.Marshal(shown, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return projected{text, wanted}
}
