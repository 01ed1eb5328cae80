package a2a

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxIDLength bounds ids, tenants and method names, in bytes.
const maxIDLength = 1024

// reader takes typed fields out of protocol objects and keeps the first error.
// An absent or null field is nil, and every field of nil is absent.
type reader struct{ err error }

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

// field finds name in camel or snake case. Any other spelling is an error,
// because Go agents would read it and the others would not.
func (r *reader) field(object *value, name string) *value {
	if object == nil {
		return nil
	}
	for i := range object.children {
		member := &object.children[i]
		if !strings.EqualFold(member.folded, name) {
			continue
		}
		if member.name != name && member.name != SnakeCase(name) {
			r.fail("%q must be spelled %q", clip(member.name), name)
		}
		if member.raw.Kind() == 'n' {
			return nil
		}
		return member
	}
	return nil
}

// oneOf finds the field that the dialects call by different names.
func (r *reader) oneOf(object *value, names ...string) *value {
	var found *value
	for _, name := range names {
		if member := r.field(object, name); member != nil {
			if found != nil {
				r.fail("%q and %q are the same field: send one", found.name, member.name)
			}
			found = member
		}
	}
	return found
}

// object checks that v is an object in which no two keys could be taken for each other.
func (r *reader) object(v *value) *value {
	if v == nil {
		return nil
	}
	if v.raw.Kind() != '{' || !v.opened {
		r.fail("%s must be an object", v.label())
		return nil
	}
	if len(v.children) > maxMembers {
		r.fail("%s has more than %d keys", v.label(), maxMembers)
		return nil
	}
	for i := range v.children {
		for j := range i {
			if a, b := &v.children[j], &v.children[i]; a.folded == b.folded {
				r.fail("the keys %q and %q can be read as one: send one", clip(a.name), clip(b.name))
				return nil
			}
		}
	}
	return v
}

func (r *reader) child(object *value, name string) *value { return r.object(r.field(object, name)) }

func (r *reader) list(v *value) []value {
	if v == nil {
		return nil
	}
	if v.raw.Kind() != '[' || !v.opened {
		r.fail("%s must be a list", v.label())
		return nil
	}
	return v.children
}

func (r *reader) text(v *value) string {
	if v == nil {
		return ""
	}
	if v.raw.Kind() != '"' {
		r.fail("%s must be a string", v.label())
		return ""
	}
	return unquote(v.raw)
}

func (r *reader) id(v *value) string {
	id := r.text(v)
	if len(id) > maxIDLength {
		r.fail("%s is longer than %d bytes", v.label(), maxIDLength)
		return ""
	}
	return id
}

// agree sets *known to id, which must not contradict an earlier mention.
func (r *reader) agree(known *string, id, what string) {
	if id == "" {
		return
	}
	if *known != "" && *known != id {
		r.fail("the request names two different %s: name one", what)
		return
	}
	*known = id
}

func (v *value) label() string {
	switch {
	case v.name != "":
		return fmt.Sprintf("%q", clip(v.name))
	case v.opened && v.at == 0:
		return "the body"
	default:
		return fmt.Sprintf("the value at byte %d", v.at)
	}
}

// unquote decodes a string that the scanner has validated.
func unquote(raw []byte) string {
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

// clip shortens a caller's text for a hint.
func clip(text string) string {
	const most = 64
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "..."
	}
	return text
}
