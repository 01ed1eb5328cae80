package protocol

import (
	"bytes"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

const redacted = "[redacted]"

// Params returns the call's params or REST body without a webhook's secrets. Beside the caller's own fields they have those
// of its version's JSON-RPC, and of the agent's version, so that a rule written for one spelling holds for all.
// It refuses a decoy: a field under one of those names that says something else. R is the decoded call.
func Params(call *a2a.Call, r *Request, agent a2a.Version) ([]byte, error) {
	params := call.RedactedParams()
	if call.Extra || call.Operation == a2a.FetchCard {
		return params, nil
	}
	r = r.withoutSecrets()
	from := DialectOf(call)
	params, err := addSpelling(params, r, from, call.Version)
	if err == nil && agent != call.Version {
		params, err = addSpelling(params, r.forAgent(from, Dialect{agent, a2a.JSONRPC}), from, agent)
	}
	return params, err
}

func (r *Request) withoutSecrets() *Request {
	hide := func(config *PushConfig) *PushConfig {
		if config == nil {
			return nil
		}
		hidden := *config
		for _, secret := range []*string{&hidden.Token, &hidden.Credentials} {
			if *secret != "" {
				*secret = redacted
			}
		}
		return &hidden
	}
	shown := *r
	if shown.Push = hide(r.Push); r.Configuration != nil {
		shown.Configuration = new(*r.Configuration)
		shown.Configuration.Push = hide(r.Configuration.Push)
	}
	return &shown
}

func addSpelling(params []byte, r *Request, from Dialect, version a2a.Version) ([]byte, error) {
	spelt := newWriter(Dialect{version, a2a.JSONRPC}, envelopeSize+r.size())
	if spelt.callParams("", r); len(params) == 0 {
		return spelt.out, nil
	}
	// Both are made of a body that was within the bounds, which a second spelling may double.
	own, err := jsontree.ScanUpTo(MaxAnswerValues, params, nests)
	if err != nil {
		return nil, unreadable(err)
	}
	other, err := jsontree.ScanUpTo(MaxAnswerValues, spelt.out, nests)
	if err != nil {
		return nil, unreadable(err)
	}
	m := merger{decoder: decoder{from: from}, native: from == Dialect{version, a2a.JSONRPC}}
	if m.merge(own, other); m.Err != nil {
		return nil, unreadable(m.Err)
	}
	return own.Apply(m.edits), nil
}

// merger finds the edits that give a caller's document the fields of another spelling.
type merger struct {
	decoder
	// native is set if the other spelling is the caller's own dialect. It then gains no field that the caller left out.
	native bool
	edits  []jsontree.Edit
}

func (m *merger) merge(own, other *jsontree.Value) {
	switch {
	case bytes.Equal(own.Raw, other.Raw):
	case own.Opened && other.Opened && own.Raw.Kind() == '{' && other.Raw.Kind() == '{':
		m.mergeMembers(own, own.Children, other.Children)
	case own.Opened && other.Opened && own.Raw.Kind() == other.Raw.Kind() && len(own.Children) == len(other.Children):
		for i := range own.Children {
			m.merge(&own.Children[i], &other.Children[i])
		}
	case own.Name == "data" && m.from == (Dialect{a2a.V03, a2a.REST}):
		m.mergeData(own, other)
	case saysNothing(own):
		m.edits = append(m.edits, jsontree.Edit{Old: own, New: other.Raw})
	case !respells(own.Name) && scalarText(own) != scalarText(other):
		m.Fail("%s differs from what the call says under another name: send one", own.Label())
	}
}

func (m *merger) mergeMembers(object *jsontree.Value, own, other []jsontree.Value) {
	var added []Member
	for i := range other {
		if at := slices.IndexFunc(own, func(member jsontree.Value) bool { return member.Name == other[i].Name }); at >= 0 {
			m.merge(&own[at], &other[i])
		} else if !m.native || other[i].Name != "kind" && !saysNothing(&other[i]) {
			added = append(added, Member{other[i].Name, other[i].Raw})
		}
	}
	if len(added) == 0 {
		return
	}
	opening := objectOf(added...)
	if opening[len(opening)-1] = ','; len(own) == 0 {
		opening = opening[:len(opening)-1]
	}
	m.edits = append(m.edits, jsontree.Edit{Old: &jsontree.Value{At: object.At, Raw: object.Raw[:1]}, New: opening})
}

// mergeData is for a 0.3 REST part under "parts", whose data has to stand beside the object that wraps it.
func (m *merger) mergeData(own, other *jsontree.Value) {
	wrapper, inner := m.membersOf(own.Raw), m.membersOf(other.Raw)
	if len(wrapper) != 1 || wrapper[0].Name != "data" {
		return
	}
	if slices.ContainsFunc(inner, func(member jsontree.Value) bool { return member.Name == "data" }) {
		m.Fail(`a data part's own "data" cannot be told from its wrapper: send the parts as "content"`)
		return
	}
	m.mergeMembers(own, wrapper, inner)
}

func saysNothing(v *jsontree.Value) bool {
	return v.Name != "data" && (v.Raw.Kind() == 'n' || string(v.Raw) == `""` || v.Opened && len(v.Children) == 0)
}

// respells reports whether dialects write one value differently under the same name. The caller's then stays.
func respells(name string) bool {
	switch name {
	case "role", "status", "id", "data", "metadata", "raw", "bytes", "historyLength", "pageSize", "history_length", "page_size",
		"statusTimestampAfter", "last_updated_after":
		return true
	default:
		return false
	}
}
