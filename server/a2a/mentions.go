package a2a

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

const (
	// maxMentions bounds the owners that one call has looked up.
	maxMentions = 1024
	// maxMentionDepth is how many levels of a free-form object are searched.
	maxMentionDepth = 4
)

// Mention is a value outside A2A's own fields that an agent may take for the id of a task or a context.
// It may as well be the caller's own business, such as a ticket's number.
type Mention struct {
	Tenant, ID string
	IsContext  bool
}

// Mentions lists what the call holds of that kind: in metadata, unknown fields, an extra method's params and headers.
func (c *Call) Mentions() []Mention { return c.mentions }

// idKind is what a field may name. It is a set.
type idKind uint8

const (
	taskKind idKind = 1 << iota
	contextKind
)

// kindOfKey goes by the end of a folded name, since frameworks put their own in front: adk_session_id.
func kindOfKey(parent, key string) idKind {
	stem, ok := strings.CutSuffix(strings.TrimSuffix(key, "s"), "id")
	if !ok {
		return 0
	}
	if stem == "" { // as in session: {id: ...}
		stem = parent
	}
	if strings.HasSuffix(stem, "task") {
		return taskKind
	}
	for _, word := range []string{"context", "session", "thread", "conversation"} {
		if strings.HasSuffix(stem, word) {
			return contextKind
		}
	}
	return 0
}

type mentionFinder struct {
	call    *Call
	tenants []string
	seen    map[Mention]bool
	decoder *jsontext.Decoder
}

// findMentions searches a request whose own fields have been read.
func (c *Call) findMentions(header http.Header) error {
	f := mentionFinder{call: c, tenants: []string{c.Tenant}}
	if c.params != nil && (c.Extra || c.Operation.SendsMessage()) {
		f.inParams(c.params)
	}
	if c.root != nil {
		f.inProtocol(c.root, "")
	}
	for name, values := range c.Query {
		f.add(kindOfKey("", jsontree.Fold(name)), values[0])
	}
	for name, values := range header {
		if strings.HasSuffix(name, "id") || strings.HasSuffix(name, "-Id") {
			f.inHeader(kindOfKey("", jsontree.Fold(name)), values)
		}
	}
	if len(c.mentions) > maxMentions {
		return invalid("Name at most %d tasks and contexts in metadata and other free-form fields", maxMentions)
	}
	return nil
}

func (f *mentionFinder) add(kind idKind, id string) {
	c := f.call
	if kind == 0 || id == "" || len(id) > jsontree.MaxIDLength || len(c.mentions) > maxMentions {
		return
	}
	if kind == taskKind && (id == c.TaskID || slices.Contains(c.ReferenceTaskIDs, id)) || kind == contextKind && id == c.ContextID {
		return
	}
	if f.seen == nil {
		f.seen = map[Mention]bool{}
	}
	for _, tenant := range f.tenants {
		for _, one := range []idKind{taskKind, contextKind} {
			if mention := (Mention{tenant, id, one == contextKind}); kind&one != 0 && !f.seen[mention] {
				f.seen[mention] = true
				c.mentions = append(c.mentions, mention)
			}
		}
	}
}

// inHeader reads each line whole, and as the list that a proxy makes of several.
func (f *mentionFinder) inHeader(kind idKind, lines []string) {
	for _, line := range lines {
		f.add(kind, line)
		for id := range strings.SplitSeq(line, ",") {
			f.add(kind, strings.TrimSpace(id))
		}
	}
}

// inParams finds the ids that only their place gives away. A2A 0.1 named a send's task in "id".
func (f *mentionFinder) inParams(params *jsontree.Value) {
	for i := range params.Children {
		if member := &params.Children[i]; f.call.Extra && member.Folded == "tenant" && member.Raw.Kind() == '"' && len(f.tenants) == 1 {
			f.tenants = append(f.tenants, clipID(jsontree.Unquote(member.Raw)))
		}
	}
	for i := range params.Children {
		switch member := &params.Children[i]; member.Folded {
		case "id", "ids", "": // the last is a parameter by position
			f.inFreeForm(member.Raw, "", taskKind|contextKind)
		case "name", "parent":
			if member.Raw.Kind() == '"' {
				task, _ := taskOfResource(jsontree.Unquote(member.Raw))
				f.add(taskKind, task)
			}
		}
	}
}

// clipID keeps text too long to be an id, and short enough to be hashed many times.
func clipID(text string) string { return text[:min(len(text), jsontree.MaxIDLength+1)] }

// inProtocol searches what the scanner has opened. A part's data is content, as its text is.
func (f *mentionFinder) inProtocol(v *jsontree.Value, key string) {
	for i := range v.Children {
		child := &v.Children[i]
		switch kind := kindOfKey(key, child.Folded); {
		case child.Folded == "data" && (key == "parts" || key == "content"):
		case kind == 0 && child.Opened && child.Name == "":
			f.inProtocol(child, key)
		case kind == 0 && child.Opened:
			f.inProtocol(child, child.Folded)
		default:
			f.inFreeForm(child.Raw, child.Folded, kind)
		}
	}
}

// inFreeForm searches the value of key, which has been validated.
func (f *mentionFinder) inFreeForm(raw jsontext.Value, key string, kind idKind) {
	switch first := raw.Kind(); {
	case first == '"' && kind != 0:
		f.add(kind, jsontree.Unquote(raw))
	case first == '{' || first == '[' || kind != 0:
		if f.decoder == nil {
			f.decoder = new(jsontext.Decoder)
		}
		f.decoder.Reset(bytes.NewBuffer(raw), jsontext.AllowDuplicateNames(true))
		f.readNext(key, kind, 0)
	}
}

// readNext takes numbers and lists for ids too, as lenient agents do.
func (f *mentionFinder) readNext(key string, kind idKind, depth int) {
	d := f.decoder
	switch next := d.PeekKind(); {
	case kind != 0 && (next == '"' || next == '0'):
		token, _ := d.ReadToken()
		f.add(kind, token.String())
	case depth < maxMentionDepth && (next == '{' || next == '['):
		_, _ = d.ReadToken()
		for peeked := d.PeekKind(); peeked != '}' && peeked != ']' && peeked != 0; peeked = d.PeekKind() {
			if next == '[' {
				f.readNext(key, kind, depth+1)
				continue
			}
			token, _ := d.ReadToken()
			name := jsontree.Fold(token.String())
			f.readNext(name, kindOfKey(key, name), depth+1)
		}
		_, _ = d.ReadToken()
	default:
		_ = d.SkipValue()
	}
}
