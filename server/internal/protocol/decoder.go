package protocol

import (
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// decoder reads the model out of a document of any dialect, and keeps the first error.
type decoder struct {
	jsontree.Reader
	// from tells apart the few things that look alike in two dialects and mean something else.
	from Dialect
	// uncarried names the first field that the model has no place for.
	uncarried string
}

// nests knows the folded names under which any dialect nests the protocol's own objects and lists.
func nests(folded string) bool {
	switch folded {
	case "params", "result", "error", "message", "msg", "request", "update", "parts", "content", "file", "extensions", "referencetaskids",
		"configuration", "acceptedoutputmodes", "config", "configs", "pushnotification", "pushnotificationconfig",
		"taskpushnotificationconfig", "authentication", "schemes",
		"task", "tasks", "status", "history", "artifact", "artifacts", "statusupdate", "artifactupdate":
		return true
	default:
		return false
	}
}

// object is a protocol object that remembers which of its fields have been asked for. An absent one has none.
type object struct {
	*decoder
	value *jsontree.Value
	asked [jsontree.MaxMembers / 64]uint64
}

func (d *decoder) object(v *jsontree.Value) object { return object{decoder: d, value: d.Object(v)} }

func (o *object) members() []jsontree.Value {
	if o.value == nil {
		return nil
	}
	return o.value.Children
}

// has reports whether the object has one of the names, even as null, and takes them all as read.
func (o *object) has(names ...string) (found bool) {
	for i := range o.members() {
		for _, name := range names {
			if strings.EqualFold(o.value.Children[i].Folded, name) {
				o.asked[i/64] |= 1 << (i % 64)
				found = true
			}
		}
	}
	return found
}

// field finds the one field that the dialects call by these names.
func (o *object) field(names ...string) *jsontree.Value {
	if !o.has(names...) {
		return nil
	}
	return o.OneOf(o.value, names...)
}

func (o *object) child(names ...string) object { return o.object(o.field(names...)) }

func (o *object) text(names ...string) string { return o.Text(o.field(names...)) }

func (o *object) texts(name string) []string {
	return readList(o.decoder, o.field(name), o.Text)
}

func (o *object) flag(name string) *bool { return o.boolean(o.field(name)) }

func (o *object) metadata() JSON {
	v := o.field("metadata")
	if v == nil {
		return nil
	}
	if v.Raw.Kind() != '{' {
		o.Fail(`"metadata" must be an object`)
	}
	return v.Raw
}

// unknown returns the fields that nothing has asked for.
func (o *object) unknown() (unknown []Member) {
	for i := range o.members() {
		if member := &o.value.Children[i]; o.asked[i/64]&(1<<(i%64)) == 0 && member.Raw.Kind() != 'n' {
			unknown = append(unknown, Member{member.Name, member.Raw})
		}
	}
	return unknown
}

// close ends an object that not every dialect has. A translation cannot carry its unknown fields.
func (o *object) close() {
	if unknown := o.unknown(); len(unknown) > 0 && o.uncarried == "" {
		o.uncarried = jsontree.Clip(unknown[0].Name)
	}
}

// tag checks "kind", if the object has one.
func (o *object) tag(kind string) {
	if given := o.text("kind"); given != "" && given != kind {
		o.Fail(`"kind" is %q where the content makes it %q`, jsontree.Clip(given), kind)
	}
}

// same returns the one text that several spellings of a field give. An empty one says nothing.
func (d *decoder) same(what string, texts ...string) (found string) {
	for _, text := range texts {
		d.Agree(&found, text, what)
	}
	return found
}

func readList[T any](d *decoder, v *jsontree.Value, read func(*jsontree.Value) T) []T {
	elements := d.List(v)
	if len(elements) == 0 {
		return nil
	}
	list := make([]T, len(elements))
	for i := range elements {
		list[i] = read(&elements[i])
	}
	return list
}

// scalarText is a string's text or another value's JSON. Protobuf's JSON and queries write numbers as strings.
func scalarText(v *jsontree.Value) string {
	if v.Raw.Kind() == '"' {
		return jsontree.Unquote(v.Raw)
	}
	return string(v.Raw)
}

func (d *decoder) integer(v *jsontree.Value) *int {
	if v == nil {
		return nil
	}
	number, err := strconv.ParseInt(strings.TrimSuffix(scalarText(v), ".0"), 10, 32)
	if err != nil {
		d.Fail("%s must be a whole number", v.Label())
	}
	return new(int(number))
}

func (d *decoder) boolean(v *jsontree.Value) *bool {
	if v == nil {
		return nil
	}
	if kind := v.Raw.Kind(); kind != 't' && kind != 'f' {
		d.Fail("%s must be true or false", v.Label())
	}
	return new(v.Raw.Kind() == 't')
}

// timestamp gives a time in UTC, as 1.0 asks. 0.3 takes any of ISO 8601, and Python's agents often leave the zone out.
func (d *decoder) timestamp(v *jsontree.Value) string {
	written := d.Text(v)
	if written == "" {
		return ""
	}
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04:05.999999999", "2006-01-02T15:04:05.999999999Z0700"} {
		at, err := time.Parse(layout, strings.Replace(written, " ", "T", 1))
		switch {
		case err != nil || at.UTC().Year() < 1 || at.UTC().Year() > 9999:
		case strings.HasSuffix(written, "Z") && !strings.Contains(written, " "):
			return written
		default:
			return at.UTC().Format(time.RFC3339Nano)
		}
	}
	d.Fail("%s must be a time such as 2026-01-31T09:00:00Z", v.Label())
	return ""
}

func valueOf[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}
