package jsontree

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxIDLength bounds ids, tenants and method names, in bytes.
const MaxIDLength = 1024

// Reader takes typed fields out of protocol objects and keeps the first error.
// An absent or null field is nil, and every field of nil is absent.
type Reader struct{ Err error }

// Fail notes an error, unless there is one already.
func (r *Reader) Fail(format string, args ...any) {
	if r.Err == nil {
		r.Err = fmt.Errorf(format, args...)
	}
}

// Field finds name in camel or snake case. Any other spelling is an error,
// because Go agents would read it and the others would not.
func (r *Reader) Field(object *Value, name string) *Value {
	if object == nil {
		return nil
	}
	for i := range object.Children {
		member := &object.Children[i]
		if !strings.EqualFold(member.Folded, name) {
			continue
		}
		if member.Name != name && member.Name != SnakeCase(name) {
			r.Fail("%q must be spelled %q", Clip(member.Name), name)
		}
		if member.Raw.Kind() == 'n' {
			return nil
		}
		return member
	}
	return nil
}

// OneOf finds the field that the dialects call by different names.
func (r *Reader) OneOf(object *Value, names ...string) *Value {
	var found *Value
	for _, name := range names {
		if member := r.Field(object, name); member != nil {
			if found != nil {
				r.Fail("%q and %q are the same field: send one", found.Name, member.Name)
			}
			found = member
		}
	}
	return found
}

// Object checks that v is an object in which no two keys could be taken for each other.
func (r *Reader) Object(v *Value) *Value {
	if v == nil {
		return nil
	}
	if v.Raw.Kind() != '{' || !v.Opened {
		r.Fail("%s must be an object", v.Label())
		return nil
	}
	if len(v.Children) > MaxMembers {
		r.Fail("%s has more than %d keys", v.Label(), MaxMembers)
		return nil
	}
	for i := range v.Children {
		for j := range i {
			if a, b := &v.Children[j], &v.Children[i]; a.Folded == b.Folded {
				r.Fail("the keys %q and %q can be read as one: send one", Clip(a.Name), Clip(b.Name))
				return nil
			}
		}
	}
	return v
}

// Child is the field that must be an object.
func (r *Reader) Child(object *Value, name string) *Value { return r.Object(r.Field(object, name)) }

// List checks that v is a list, and returns its elements.
func (r *Reader) List(v *Value) []Value {
	if v == nil {
		return nil
	}
	if v.Raw.Kind() != '[' || !v.Opened {
		r.Fail("%s must be a list", v.Label())
		return nil
	}
	return v.Children
}

// Text checks that v is a string, and returns it.
func (r *Reader) Text(v *Value) string {
	if v == nil {
		return ""
	}
	if v.Raw.Kind() != '"' {
		r.Fail("%s must be a string", v.Label())
		return ""
	}
	return Unquote(v.Raw)
}

// ID is Text, of at most MaxIDLength bytes.
func (r *Reader) ID(v *Value) string {
	id := r.Text(v)
	if len(id) > MaxIDLength {
		r.Fail("%s is longer than %d bytes", v.Label(), MaxIDLength)
		return ""
	}
	return id
}

// Agree sets *known to id, which must not contradict an earlier mention.
func (r *Reader) Agree(known *string, id, what string) {
	if id == "" {
		return
	}
	if *known != "" && *known != id {
		r.Fail("the request names two different %s: name one", what)
		return
	}
	*known = id
}

// Label names the value for an error.
func (v *Value) Label() string {
	switch {
	case v.Name != "":
		return fmt.Sprintf("%q", Clip(v.Name))
	case v.Opened && v.At == 0:
		return "the body"
	default:
		return fmt.Sprintf("the value at byte %d", v.At)
	}
}

// Unquote decodes a string that the scanner has validated.
func Unquote(raw []byte) string {
	if bytes.IndexByte(raw, '\\') < 0 && utf8.Valid(raw) {
		return string(raw[1 : len(raw)-1])
	}
	text, _ := jsontext.AppendUnquote(make([]byte, 0, len(raw)), raw)
	return string(text)
}

// SnakeCase is the name that the proto gives a field.
func SnakeCase(camel string) string {
	var snake strings.Builder
	for _, r := range camel {
		if unicode.IsUpper(r) {
			snake.WriteByte('_')
		}
		snake.WriteRune(unicode.ToLower(r))
	}
	return snake.String()
}

// Clip shortens a caller's text for a hint.
func Clip(text string) string {
	const most = 64
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "..."
	}
	return text
}
