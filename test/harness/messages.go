package harness

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
)

// Sample is a message that every dialect can carry. It is written here without the gateway's codecs, to check those.
type Sample struct {
	ID               string
	Parts            []Part
	Metadata, Params map[string]any
	// Waits is set if the send wants its answer only when the task is done.
	Waits bool
	// SnakeCase has some dialects use the names of the proto, which its JSON allows.
	SnakeCase bool
}

// Part has the content of its Kind: text, data, file or url.
type Part struct {
	Kind, Text, URL     string
	Data                map[string]any
	Bytes               []byte
	MediaType, Filename string
	Metadata            map[string]any
}

type object = map[string]any

// RandomMessage gives the same message for the same seed. Its free-form values have keys that the protocol uses too.
func RandomMessage(seed uint64) Sample {
	m := mutator{rand.New(rand.NewPCG(seed, 1))}
	message := Sample{ID: fmt.Sprint("m", seed), Metadata: m.object(1), Params: m.object(1), Waits: m.IntN(2) == 0, SnakeCase: m.IntN(3) == 0}
	for range 1 + m.IntN(4) {
		part := Part{Kind: m.pick("text", "data", "file", "url"), Metadata: m.object(1)}
		switch part.Kind {
		case "text":
			part.Text = m.text()
		case "data":
			part.Data = m.object(2)
		case "file":
			part.Bytes, part.MediaType, part.Filename = []byte("\xff\xfe"+m.text()), "application/pdf", m.pick("", "a b.pdf")
		default:
			part.URL, part.MediaType = "https://files.invalid/"+m.pick("a", "b?c=d"), m.pick("", "image/png")
		}
		message.Parts = append(message.Parts, part)
	}
	return message
}

func (m mutator) text() string {
	return m.pick("hi", "9000", "two\nlines", `"quoted" \ <b>`, "é\u2028😀", "ROLE_USER")
}

func (m mutator) object(depth int) object {
	made := object{}
	for range m.IntN(3) {
		values := []any{m.text(), m.IntN(2000), -0.25, true, nil, []any{m.text(), 1}}
		if depth > 0 {
			values = append(values, m.object(depth-1))
		}
		made[m.pick("amount", "data", "text", "kind", "parts", "value", "a.b", "Amount")] = values[m.IntN(len(values))]
	}
	return made
}

// Sends returns the message in 0.3 JSON-RPC, 0.3 REST, 1.0 JSON-RPC and 1.0 REST.
func (m Sample) Sends() []Call {
	old, current := http.Header{"A2a-Version": {"0.3"}}, http.Header{"A2a-Version": {"1.0"}}
	blocking, immediately := object{"blocking": m.Waits}, object{"returnImmediately": !m.Waits}
	newer := m.params(object{"role": "ROLE_USER"}, "parts", Part.current, immediately)
	return []Call{
		{http.MethodPost, "/", RPC("message/send", m.params(object{"kind": "message", "role": "user"}, "parts", Part.tagged, blocking)), old},
		{http.MethodPost, "/v1/message:send", m.respelt(m.params(object{"role": "ROLE_USER"}, "content", Part.oldProto, blocking)), old},
		{http.MethodPost, "/", RPC("SendMessage", m.respelt(newer)), current},
		{http.MethodPost, "/message:send", newer, current},
	}
}

func (m Sample) respelt(params string) string {
	if !m.SnakeCase {
		return params
	}
	return regexp.MustCompile(`"[a-z]+[A-Z][a-zA-Z]*":`).ReplaceAllStringFunc(params, func(key string) string {
		return strings.ToLower(capital.ReplaceAllString(key, "_$0"))
	})
}

func (m Sample) params(message object, partsKey string, write func(Part) object, configuration object) string {
	var parts []object
	for _, part := range m.Parts {
		written := write(part)
		if len(part.Metadata) > 0 {
			written["metadata"] = part.Metadata
		}
		parts = append(parts, written)
	}
	maps.Copy(message, object{"messageId": m.ID, "metadata": m.Metadata, partsKey: parts})
	return ToJSON(object{"message": message, "configuration": configuration, "metadata": m.Params})
}

// file has the fields of a file or a URL under these names: its bytes, its URL, its media type and its name.
func (p Part) file(names ...string) object {
	file := object{}
	for i, value := range []string{base64.StdEncoding.EncodeToString(p.Bytes), p.URL, p.MediaType, p.Filename} {
		if value != "" {
			file[names[i]] = value
		}
	}
	return file
}

func (p Part) current() object {
	switch p.Kind {
	case "text":
		return object{"text": p.Text}
	case "data":
		return object{"data": p.Data}
	default:
		return p.file("raw", "url", "mediaType", "filename")
	}
}

func (p Part) tagged() object {
	if p.Kind == "file" || p.Kind == "url" {
		return object{"kind": "file", "file": p.file("bytes", "uri", "mimeType", "name")}
	}
	written := p.current()
	written["kind"] = p.Kind
	return written
}

func (p Part) oldProto() object {
	switch p.Kind {
	case "text":
		return p.current()
	case "data":
		return object{"data": p.current()}
	default:
		return object{"file": p.file("fileWithBytes", "fileWithUri", "mimeType", "name")}
	}
}
