package a2a

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
)

// Skill is something that a card says its agent can do.
type Skill struct {
	ID          string `json:"id"`
	Name        string `json:"name"`
	Description string `json:"description"`
}

// Skills lists the card's skills. It passes over one that cannot be read.
func (c *Card) Skills() (skills []Skill) {
	var entries []json.RawMessage
	_ = c.others.read("skills", &entries) // then there are none
	for _, entry := range entries {
		var skill Skill
		if json.Unmarshal(entry, &skill) == nil && skill.ID != "" {
			skills = append(skills, skill)
		}
	}
	return skills
}

// Streams reports whether the card offers streaming.
func (c *Card) Streams() bool {
	var capabilities struct{ Streaming bool }
	return c.others.read("capabilities", &capabilities) == nil && capabilities.Streaming
}

// Order is a message that the gateway sends on a caller's behalf.
type Order struct {
	Skill string
	// Data is a JSON object for a data part. Without it, Text is sent as a text part.
	Data json.RawMessage
	Text string
	// Stream asks for events, and Detach for an answer before the work is done.
	Stream, Detach bool
}

type members = map[string]any

// Send writes the order in the interface's dialect.
func (i Interface) Send(order Order) Request {
	metadata, part := members{"skillId": order.Skill}, members{"text": order.Text}
	if order.Data != nil {
		part = members{"data": order.Data}
	}
	message := members{"messageId": rand.Text(), "role": "ROLE_USER", "metadata": metadata}
	configuration, parts := members{"blocking": !order.Detach}, "parts"
	switch {
	case i.Version == V1:
		configuration = members{"returnImmediately": order.Detach}
	case i.Binding == JSONRPC:
		message["kind"], message["role"], part["kind"] = "message", "user", "text"
		if order.Data != nil {
			part["kind"] = "data"
		}
	default:
		if parts = "content"; order.Data != nil {
			part = members{"data": part}
		}
	}
	message[parts] = []members{part}
	params := members{"message": message, "configuration": configuration, "metadata": metadata}
	if order.Stream {
		return i.request(Stream, http.MethodPost, "/message:stream", params)
	}
	return i.request(Send, http.MethodPost, "/message:send", params)
}

// GetTask asks for a task in the interface's dialect.
func (i Interface) GetTask(id string) Request {
	return i.request(GetTask, http.MethodGet, "/tasks/"+url.PathEscape(id), members{"id": id})
}

func (i Interface) request(op Operation, method, path string, params members) Request {
	req := Request{Method: method, Path: "/v1" + path, Header: http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}}}
	if op.Streams() {
		req.Header.Set("Accept", "text/event-stream")
	}
	name := string(op)
	if i.Version == V1 {
		req.Header.Set(VersionHeader, string(V1))
		req.Path, name = path, op.currentName()
		if i.Tenant != "" {
			req.Path, params["tenant"] = "/"+url.PathEscape(i.Tenant)+path, i.Tenant
		}
	}
	switch {
	case i.Binding == JSONRPC:
		req.Method, req.Path = http.MethodPost, "/"
		req.Body = encode(members{"jsonrpc": "2.0", "id": 1, "method": name, "params": params})
	case method == http.MethodPost:
		req.Body = encode(params)
	}
	return req
}
