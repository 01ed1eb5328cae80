package content

import (
	"bytes"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// maxDepth is deeper than any of the protocol's own objects. Below it everything is free-form.
const maxDepth = 16

// visitor is told of all that a document says.
type visitor interface {
	// value takes a string or a number that is no text part.
	value(at span, where place)
	// key takes a key of the object that starts at an offset.
	key(at span, object int, where place)
	// subject takes the text parts, once all that bears on them has been read.
	subject(*subject)
}

// walker reads a document of any dialect, and of none. It knows the protocol's fields only in order to
// leave them alone or to give them a place, so what it does not know is visited as free-form.
type walker struct {
	layout
	doc     []byte
	input   bytes.Buffer
	decoder jsontext.Decoder
	visit   visitor
	err     error
	// objects has where each open free-form object starts.
	objects []int
	name    [32]byte
}

// walk fails if doc is not one JSON value.
func (w *walker) walk(doc []byte, as layout, visit visitor) error {
	w.layout, w.doc, w.input, w.visit, w.err = as, doc, *bytes.NewBuffer(doc), visit, nil
	w.decoder.Reset(&w.input, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	w.objects = w.objects[:0]
	w.subjects()
	if _, err := w.decoder.ReadToken(); w.err == nil && !errors.Is(err, io.EOF) {
		return errors.New("more follows the JSON value")
	}
	return w.err
}

// subjects reads one subject, or a list of them.
func (w *walker) subjects() {
	w.each(func() {
		var s subject
		if w.payload(&s); w.err == nil {
			w.visit.subject(&s)
		}
	})
}

// payload reads an envelope, or a call, task, update or message within it. No two of them give one name two meanings.
func (w *walker) payload(s *subject) {
	own, isEnvelope := holder{kind: inMessage}, w.decoder.StackDepth() == 0
	var id []byte
	isRPC := false
	w.object("", func(name []byte) bool {
		switch string(name) {
		case "jsonrpc", "method":
			isRPC = isEnvelope
			w.id(isEnvelope, "")
		case "id":
			id = w.id(isEnvelope || !w.freeForm, "")
		case "taskid":
			s.taskID = w.id(!w.freeForm, "")
		case "contextid":
			s.contextID = w.id(!w.freeForm, "")
		case "tenant", "pagetoken", "nextpagetoken", "configid", "pushnotificationconfigid", "statustimestampafter", "lastupdatedafter":
			w.id(!w.freeForm, "")
		case "name", "parent": // the 0.3 proto names a task so
			if at := w.scalar(place{"", otherField}); at.end > 0 && !bytes.HasPrefix(at.in(w.doc), []byte(`"tasks/`)) {
				w.visit.value(at, place{"", otherField})
			}
		case "historylength", "pagesize", "totalsize", "blocking", "returnimmediately", "includeartifacts":
			w.keyword("")
		case "append":
			s.appends = string(w.keyword("")) == "true"
		case "lastchunk":
			s.isLastChunk = string(w.keyword("")) == "true"
		case "final":
			s.final = string(w.keyword("")) == "true"
		case "params", "task", "statusupdate", "artifactupdate", "configuration", "config":
			w.payload(s)
		case "result":
			if w.decoder.PeekKind() == '[' {
				w.subjects()
			} else {
				w.payload(s)
			}
		case "tasks", "configs":
			w.subjects()
		case "message", "msg", "request":
			if w.decoder.PeekKind() != '{' { // as in the errors of 0.3 REST
				w.free(place{"", errorField})
				break
			}
			s.isMessage = true
			w.holder(s, inMessage)
		case "status":
			w.status(s)
		case "history":
			w.each(func() { w.holder(s, inHistory) })
		case "artifacts":
			s.hasArtifacts = true
			w.each(func() { w.holder(s, inArtifact) })
		case "artifact":
			s.isChunk = true
			w.holder(s, inArtifact)
		case "error":
			s.failed = w.decoder.PeekKind() != 'n'
			w.failure()
		case "pushnotification", "pushnotificationconfig", "taskpushnotificationconfig":
			was := w.webhooks
			w.webhooks = true
			w.payload(s)
			w.webhooks = was
		case "url", "token", "authentication": // a webhook is meant to have secrets
			if !w.webhooks {
				return false
			}
			w.read()
		case "metadata":
			w.free(place{"", metadataField})
		default:
			return w.holderField(&own, name)
		}
		return true
	})
	if id != nil && !isRPC && !w.webhooks {
		s.id = id
	}
	if own.id != nil || len(own.texts) > 0 {
		s.isMessage, s.holders = true, append(s.holders, own)
	}
}

func (w *walker) status(s *subject) {
	if w.decoder.PeekKind() != '{' {
		w.keyword("")
		return
	}
	s.hasStatus = true
	w.object(inStatus, func(name []byte) bool {
		switch string(name) {
		case "state":
			s.state = w.keyword(inStatus)
		case "timestamp":
			if at := w.scalar(place{inStatus, otherField}); at.end > 0 && !isTimestamp(at.in(w.doc)) {
				w.visit.value(at, place{inStatus, otherField})
			}
		case "message", "update":
			w.holder(s, inStatus)
		default:
			return false
		}
		return true
	})
}

func (w *walker) holder(s *subject, kind string) {
	h := holder{kind: kind}
	w.object(kind, func(name []byte) bool { return w.holderField(&h, name) })
	s.holders = append(s.holders, h)
}

func (w *walker) holderField(h *holder, name []byte) bool {
	switch string(name) {
	case "messageid", "artifactid":
		h.id = w.id(!w.freeForm, h.kind)
	case "taskid", "contextid":
		w.id(!w.freeForm, h.kind)
	case "referencetaskids":
		w.each(func() { w.id(!w.freeForm, h.kind) })
	case "kind":
		w.keyword(h.kind)
	case "role":
		role := w.keyword(h.kind)
		h.fromUser = string(role) == `"user"` || string(role) == `"ROLE_USER"`
	case "parts", "content":
		w.each(func() { w.object(h.kind, func(name []byte) bool { return w.partField(h, name) }) })
	case "metadata":
		w.free(place{h.kind, metadataField})
	case "name", "description", "extensions", "acceptedoutputmodes":
		w.free(place{h.kind, otherField})
	default:
		return false
	}
	return true
}

func (w *walker) partField(h *holder, name []byte) bool {
	switch string(name) {
	case "text":
		if w.decoder.PeekKind() == '"' {
			h.texts = append(h.texts, w.read())
		} else {
			w.free(place{h.kind, textField})
		}
	case "kind", "type":
		w.keyword(h.kind)
	case "file":
		w.object(h.kind, func(name []byte) bool { return w.partField(h, name) })
	case "data":
		w.free(place{h.kind, dataField})
	case "metadata":
		w.free(place{h.kind, metadataField})
	case "raw", "bytes", "filewithbytes":
		w.free(place{h.kind, fileField})
	case "url", "uri", "filewithuri":
		w.free(place{h.kind, urlField})
	case "filename", "name":
		w.free(place{h.kind, filenameField})
	case "mediatype", "mimetype":
		w.free(place{h.kind, otherField})
	default:
		return false
	}
	return true
}

func (w *walker) failure() {
	if w.decoder.PeekKind() != '{' {
		w.free(place{"", errorField})
		return
	}
	w.object("", func(name []byte) bool {
		switch string(name) {
		case "code", "status":
			w.keyword("")
		case "message", "data", "details":
			w.free(place{"", errorField})
		default:
			return false
		}
		return true
	})
}

// id reads a field that a mask would break, and returns it as it is written. One that is not the protocol's own is visited.
func (w *walker) id(isOwn bool, holder string) []byte {
	at := w.scalar(place{holder, otherField})
	if at.end == 0 {
		return nil
	}
	if !isOwn {
		w.visit.value(at, place{holder, otherField})
	}
	return at.in(w.doc)
}

// keyword reads a field that holds one of the protocol's words, or a small number. Anything else there is visited.
func (w *walker) keyword(holder string) []byte {
	at := w.scalar(place{holder, otherField})
	raw := at.in(w.doc)
	if at.end > 0 && !isKeyword(raw) {
		w.visit.value(at, place{holder, otherField})
	}
	return raw
}

func isKeyword(raw []byte) bool {
	const longestNumber, longestWord = len("-32768"), len(`"TASK_STATE_INPUT_REQUIRED"`)
	if len(raw) <= longestNumber {
		return true
	}
	for _, b := range raw {
		if !isLetter(b) && b != '_' && b != '-' && b != '"' {
			return false
		}
	}
	return len(raw) <= longestWord
}

func isTimestamp(raw []byte) bool {
	const longest = len(`"2006-01-02T15:04:05.999999999+07:00"`)
	return len(raw) > 20 && len(raw) <= longest && raw[5] == '-' && raw[8] == '-' && raw[14] == ':' && raw[17] == ':'
}
