package protocol

import (
	"encoding/base64"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// writer appends JSON in one dialect. A member is left out if it says nothing, unless its method's name starts with must.
// The name "" writes a bare value: the whole document, or an element of a list.
type writer struct {
	codec
	spelling style
	out      []byte
	// lost says what the dialect has no place for. It keeps the first.
	lost string
}

func newWriter(to Dialect, sizeHint int) *writer {
	c := to.codec()
	return &writer{codec: c, spelling: c.style(), out: make([]byte, 0, sizeHint)}
}

func (w *writer) lose(format string, args ...any) {
	if w.lost == "" {
		w.lost = fmt.Sprintf(format, args...)
	}
}

func noPlaceFor(field string) string { return fmt.Sprintf("there is no place for the field %q", field) }

func (w *writer) key(name string) {
	if n := len(w.out); n > 0 && w.out[n-1] != '{' && w.out[n-1] != '[' && w.out[n-1] != ':' {
		w.out = append(w.out, ',')
	}
	if name != "" {
		w.out = append(append(append(w.out, '"'), name...), '"', ':')
	}
}

func (w *writer) object(name string, members func()) {
	w.key(name)
	w.out = append(w.out, '{')
	members()
	w.out = append(w.out, '}')
}

func mustList[T any](w *writer, name string, list []T, write func(*T)) {
	w.key(name)
	w.out = append(w.out, '[')
	for i := range list {
		write(&list[i])
	}
	w.out = append(w.out, ']')
}

func writeList[T any](w *writer, name string, list []T, write func(*T)) {
	if len(list) > 0 {
		mustList(w, name, list, write)
	}
}

func (w *writer) mustText(name, text string) {
	w.key(name)
	w.out, _ = jsontext.AppendQuote(w.out, text) // it mends what is not UTF-8
}

func (w *writer) text(name, text string) {
	if text != "" {
		w.mustText(name, text)
	}
}

func (w *writer) texts(name string, texts []string) {
	writeList(w, name, texts, func(text *string) { w.mustText("", *text) })
}

func (w *writer) mustBytes(name string, content []byte) {
	w.key(name)
	w.out = append(base64.StdEncoding.AppendEncode(append(w.out, '"'), content), '"')
}

func (w *writer) raw(name string, value JSON) {
	if len(value) > 0 {
		w.key(name)
		w.out = append(w.out, value...)
	}
}

func (w *writer) integer(name string, number *int) {
	if number != nil {
		w.key(name)
		w.out = strconv.AppendInt(w.out, int64(*number), 10)
	}
}

func (w *writer) boolean(name string, flag *bool) {
	if flag != nil {
		w.key(name)
		w.out = strconv.AppendBool(w.out, *flag)
	}
}

func (w *writer) ifTrue(name string, flag bool) {
	if flag {
		w.boolean(name, &flag)
	}
}

// members writes fields whose names are not the gateway's own.
func (w *writer) members(members []Member) {
	for _, member := range members {
		w.mustText("", member.Name)
		w.out = append(append(w.out, ':'), member.Value...)
	}
}

func objectOf(members ...Member) JSON {
	var w writer
	w.object("", func() { w.members(members) })
	return w.out
}

func quote(text string) JSON {
	quoted, _ := jsontext.AppendQuote(nil, text)
	return quoted
}
