package a2a

import (
	"bytes"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

const (
	// maxMentions bounds the distinct values whose owners one call has looked up.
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

// IgnoreMetadataIDs leaves out of Mentions what only metadata and headers hold, for an agent that reads no ids there.
func (c *Call) IgnoreMetadataIDs() {
	if len(c.mentions) > 0 {
		c.mentions = nil
		(&mentionFinder{call: c, skipsMetadata: true}).inCall()
	}
}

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
	stem = strings.TrimSuffix(strings.TrimRight(stem, ".:/ "), "s") // as in session.id and sessions: [{id: ...}]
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
	call          *Call
	skipsMetadata bool
	otherTenant   *string // the one in an extra method's params
	seen          map[string]idKind
	decoder       *jsontext.Decoder
}

// findMentions searches a request whose own fields have been read.
func (c *Call) findMentions(header http.Header) error {
	f := mentionFinder{call: c}
	f.inCall()
	for name, values := range header {
		if singular := strings.TrimSuffix(name, "s"); strings.HasSuffix(singular, "id") || strings.HasSuffix(singular, "-Id") {
			f.inHeader(kindOfKey("", jsontree.Fold(name)), values)
		}
	}
	if len(f.seen) > maxMentions {
		return invalid("Name at most %d tasks and contexts in metadata and other free-form fields", maxMentions)
	}
	return nil
}

// inCall searches the body and the query.
func (f *mentionFinder) inCall() {
	c := f.call
	if c.params != nil && (c.Extra || c.Operation.SendsMessage()) {
		f.inParams(c.params)
	}
	if c.root != nil {
		f.inProtocol(c.root, "")
	}
	for name, values := range c.Query {
		f.add(kindOfKey("", jsontree.Fold(name)), values[0])
	}
}

func (f *mentionFinder) add(kind idKind, id string) {
	c := f.call
	if kind == 0 || id == "" || len(id) > jsontree.MaxIDLength || len(f.seen) > maxMentions {
		return
	}
	if kind == taskKind && (id == c.TaskID || slices.Contains(c.ReferenceTaskIDs, id)) || kind == contextKind && id == c.ContextID {
		return
	}
	if f.seen == nil {
		f.seen = map[string]idKind{}
	}
	for _, one := range []idKind{taskKind, contextKind} {
		if kind&^f.seen[id]&one == 0 {
			continue
		}
		c.mentions = append(c.mentions, Mention{c.Tenant, id, one == contextKind})
		if f.otherTenant != nil && *f.otherTenant != c.Tenant {
			c.mentions = append(c.mentions, Mention{*f.otherTenant, id, one == contextKind})
		}
	}
	f.seen[id] |= kind
}

// addNumber takes a whole number only, so that a vector of floats names nothing.
func (f *mentionFinder) addNumber(kind idKind, text string) {
	if !strings.ContainsAny(text, ".eE") {
		f.add(kind, text)
	} else if number, err := strconv.ParseFloat(text, 64); err == nil && number == math.Trunc(number) {
		f.add(kind, strconv.FormatFloat(number, 'f', -1, 64))
	}
}

// inHeader reads each line whole, and as a list, whether a proxy has joined it or a client has written it in JSON.
func (f *mentionFinder) inHeader(kind idKind, lines []string) {
	for _, line := range lines {
		f.add(kind, line)
		for id := range strings.SplitSeq(line, ",") {
			f.add(kind, strings.Trim(id, " \t\"[]"))
		}
	}
}

// inParams finds the ids that only their place gives away. A2A 0.1 named a send's task in "id".
func (f *mentionFinder) inParams(params *jsontree.Value) {
	for i := range params.Children {
		if member := &params.Children[i]; f.call.Extra && member.Folded == "tenant" && member.Raw.Kind() == '"' && f.otherTenant == nil {
			f.otherTenant = new(clipID(jsontree.Unquote(member.Raw)))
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
		name := child.Folded
		if child.Name == "" { // an element goes by the name of its list
			name = key
		}
		switch kind := kindOfKey(key, child.Folded); {
		case child.Folded == "data" && (key == "parts" || key == "content"), f.skips(name):
		case kind == 0 && child.Opened:
			f.inProtocol(child, name)
		default:
			f.inFreeForm(child.Raw, name, kind)
		}
	}
}

func (f *mentionFinder) skips(key string) bool { return f.skipsMetadata && key == "metadata" }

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
	case kind != 0 && next == '"':
		token, _ := d.ReadToken()
		f.add(kind, token.String())
	case kind != 0 && next == '0':
		token, _ := d.ReadToken()
		f.addNumber(kind, token.String())
	case depth < maxMentionDepth && !f.skips(key) && (next == '{' || next == '['):
		_, _ = d.ReadToken()
		for peeked := d.PeekKind(); peeked != '}' && peeked != ']' && peeked != 0; peeked = d.PeekKind() {
			if next == '[' {
				f.readNext(key, kind, depth+1)
				continue
			}
			token, _ := d.ReadToken()
			name := jsontree.Fold(token.String())
			inner := kindOfKey(key, name)
			if name == "id" || name == "ids" { // an object that stands for an id has it there
				inner |= kind
			}
			f.readNext(name, inner, depth+1)
		}
		_, _ = d.ReadToken()
	default:
		_ = d.SkipValue()
	}
}
