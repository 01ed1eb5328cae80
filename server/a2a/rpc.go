package a2a

import (
	"bytes"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/refusal"
)

// RPCID is a JSON-RPC id as the caller wrote it: a JSON string or number, or nil.
type RPCID []byte

// IsString reports whether the id is a JSON string.
func (id RPCID) IsString() bool { return len(id) > 0 && id[0] == '"' }

// String is the text of a string id, or the digits of a number.
func (id RPCID) String() string {
	if id.IsString() {
		return unquote(id)
	}
	return string(id)
}

func rpcID(raw jsontext.Value) RPCID {
	if kind := raw.Kind(); len(raw) <= maxIDLength && (kind == '"' || kind == '0') && raw.IsValid() {
		return bytes.Clone(raw)
	}
	return nil
}

// PeekID finds the id in a body that is refused, and may be broken or cut short.
func PeekID(body []byte) RPCID {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(body), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '{' {
		return nil
	}
	for {
		name, err := decoder.ReadToken()
		if err != nil || name.Kind() != '"' {
			return nil
		}
		isID := name.String() == "id"
		raw, err := decoder.ReadValue()
		if err != nil {
			return nil
		}
		if isID {
			return rpcID(raw)
		}
	}
}

func (c *Call) parseRPC(req Request) error {
	if req.Method != http.MethodPost {
		return notAllowed(http.MethodPost)
	}
	root, err := scanBody(req)
	if err != nil {
		return err
	}
	if root.raw.Kind() == '[' {
		return invalid("Send each call in a request of its own: batches are refused")
	}
	var r reader
	envelope := r.object(root)
	if id := r.field(envelope, "id"); id != nil {
		if c.ID = rpcID(id.raw); c.ID == nil {
			r.fail(`"id" must be a number or a string of at most %d bytes`, maxIDLength)
		}
	}
	if r.text(r.field(envelope, "jsonrpc")) != "2.0" {
		r.fail(`"jsonrpc" must be "2.0"`)
	}
	method := r.id(r.field(envelope, "method"))
	if method == "" {
		r.fail(`"method" is missing`)
	}
	c.root, c.params = root, r.field(envelope, "params")
	if r.err != nil {
		return unreadable(r.err)
	}

	if op, version, ok := rpcOperation(method); ok {
		c.Operation, c.Version = op, version
		return c.readParams()
	}
	if !slices.Contains(req.ExtraMethods, method) {
		return refusal.Hinted(refusal.UnknownMethod,
			"%q is not an A2A 0.3 or 1.0 method. If the agent has it, list it in agents[].extra_methods", clip(method))
	}
	c.Operation, c.Extra = Operation(method), true
	return nil
}

func scanBody(req Request) (*value, error) {
	if err := CheckMedia(req.Header); err != nil {
		return nil, err
	}
	root, err := scan(req.Body, nestsInRequests)
	if err != nil {
		return nil, unreadable(err)
	}
	return root, nil
}

func unreadable(err error) error { return invalid("Correct the body: %v", err) }
