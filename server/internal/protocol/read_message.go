package protocol

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

func (d *decoder) message(v *jsontree.Value) Message {
	o := d.object(v)
	o.tag("message")
	m := Message{
		ID: o.text("messageId"), ContextID: o.text("contextId"), TaskID: o.text("taskId"), Role: d.role(o.field("role")),
		Parts: readList(d, o.field("parts", "content"), d.part), Metadata: o.metadata(),
		Extensions: o.texts("extensions"), ReferenceTaskIDs: o.texts("referenceTaskIds"),
	}
	m.Unknown = o.unknown()
	return m
}

func (d *decoder) optionalMessage(v *jsontree.Value) *Message {
	if v == nil {
		return nil
	}
	return new(d.message(v))
}

// content is a field that may hold what a part carries.
type content struct {
	kind  PartKind
	value *jsontree.Value
}

func (d *decoder) part(v *jsontree.Value) Part {
	o := d.object(v)
	file := o.child("file")
	held := d.onlyContent([]content{
		{TextPart, o.field("text")}, {DataPart, o.field("data")},
		{FilePart, o.field("raw")}, {FilePart, file.field("bytes")}, {FilePart, file.field("fileWithBytes")},
		{URLPart, o.field("url")}, {URLPart, file.field("uri")}, {URLPart, file.field("fileWithUri")},
	})
	p := Part{
		Kind:      held.kind,
		MediaType: d.same("media types for a part", o.text("mediaType"), file.text("mimeType"), file.text("mediaType")),
		Filename:  d.same("file names for a part", o.text("filename"), file.text("name")),
		Metadata:  o.metadata(),
	}
	switch p.Kind {
	case TextPart:
		p.Text = d.Text(held.value)
	case DataPart:
		p.Data = d.data(held.value.Raw, o.field("kind") != nil)
	case FilePart:
		p.Bytes = d.base64(held.value)
	case URLPart:
		p.URL = d.Text(held.value)
	default:
		if p.Kind, p.Data = DataPart, JSON("null"); !o.has("data") {
			d.Fail("a part has no text, data, file or URL")
		}
	}
	o.tag(p.Kind.tag())
	d.undoCompat(&p)
	file.close()
	p.Unknown = o.unknown()
	return p
}

// tag is the "kind" of 0.3, to which a URL is a file too.
func (k PartKind) tag() string {
	if k == URLPart {
		k = FilePart
	}
	return string(k)
}

// onlyContent refuses a part with two contents, since agents differ in which they read. An empty string beside another is none.
func (d *decoder) onlyContent(candidates []content) content {
	present := slices.DeleteFunc(candidates, func(c content) bool { return c.value == nil })
	if len(present) == 0 {
		return content{}
	}
	first := present[0]
	filled := slices.DeleteFunc(present, func(c content) bool { return c.kind != DataPart && string(c.value.Raw) == `""` })
	if len(filled) > 1 {
		d.Fail("a part has both %s and %s: send one in each part", filled[0].value.Label(), filled[1].value.Label())
	}
	if len(filled) == 0 {
		return first
	}
	return filled[0]
}

// data takes off the object in which 0.3 REST wraps a part's data.
func (d *decoder) data(raw JSON, tagged bool) JSON {
	if d.from != (Dialect{a2a.V03, a2a.REST}) {
		return raw
	}
	members := d.membersOf(raw)
	if !slices.ContainsFunc(members, func(member jsontree.Value) bool { return member.Folded == "data" }) {
		return raw
	}
	if tagged || len(members) > 1 || members[0].Name != "data" {
		d.Fail(`a data part of 0.3 REST is {"data": {"data": {...}}}, with no "kind" and nothing beside the inner "data"`)
	}
	return members[0].Raw
}

// base64 takes both alphabets, with or without padding, as protobuf's JSON does.
func (d *decoder) base64(v *jsontree.Value) []byte {
	text, alphabet := strings.TrimRight(d.Text(v), "=\r\n"), base64.RawStdEncoding
	if strings.ContainsAny(text, "-_") {
		alphabet = base64.RawURLEncoding
	}
	decoded, err := alphabet.DecodeString(text)
	if err != nil {
		d.Fail("%s must be base64", v.Label())
	}
	return decoded
}
