package protocol

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// A 0.3 part keeps in its metadata what only a 1.0 part has a field for. The first key is the official SDKs' own.
const (
	// wrappedKey is true if the data is no object, and so stands under wrappedValue in one.
	wrappedKey, wrappedValue = "data_part_compat", "value"
	// These are for text and data, since a file has fields for them.
	mediaTypeKey, filenameKey = "media_type_compat", "filename_compat"
)

// forV03 returns the part with nothing that 0.3 has no field for.
func (p *Part) forV03() *Part {
	if p.Kind == FilePart || p.Kind == URLPart {
		return p
	}
	fitted := *p
	var added []Member
	if p.Kind == DataPart && p.Data.Kind() != '{' {
		fitted.Data, added = objectOf(Member{wrappedValue, p.Data}), append(added, Member{wrappedKey, JSON("true")})
	}
	if p.MediaType != "" {
		added = append(added, Member{mediaTypeKey, quote(p.MediaType)})
	}
	if p.Filename != "" {
		added = append(added, Member{filenameKey, quote(p.Filename)})
	}
	if len(added) > 0 {
		fitted.Metadata = joinObjects(objectOf(added...), p.Metadata)
	}
	return &fitted
}

// undoCompat is the reverse of forV03. It refuses a mark that some agents would obey and others not, to a different effect.
func (d *decoder) undoCompat(p *Part) {
	if p.Kind == FilePart || p.Kind == URLPart || !bytes.Contains(p.Metadata, []byte("_compat")) && !bytes.Contains(p.Metadata, []byte(`\u`)) {
		return
	}
	var kept []Member
	members := d.membersOf(p.Metadata)
	for i := range members {
		switch member := &members[i]; {
		case member.Name == mediaTypeKey:
			p.MediaType = d.same("media types for a part", p.MediaType, d.Text(member))
		case member.Name == filenameKey:
			p.Filename = d.same("file names for a part", p.Filename, d.Text(member))
		case member.Name == wrappedKey && p.Kind == DataPart:
			d.unwrap(p, member.Raw)
		default:
			kept = append(kept, Member{member.Name, member.Raw})
		}
	}
	switch len(kept) {
	case len(members):
	case 0:
		p.Metadata = nil
	default:
		p.Metadata = objectOf(kept...)
	}
}

func (d *decoder) unwrap(p *Part, mark JSON) {
	if mark.Kind() == 'f' || d.from.Version == a2a.V1 && p.Data.Kind() != '{' {
		return
	}
	members := d.membersOf(p.Data)
	if mark.Kind() != 't' || len(members) != 1 || members[0].Name != wrappedValue || members[0].Raw.Kind() == '{' {
		d.Fail(`with %q, a part's data must be {%q: ...} around something that is no object`, wrappedKey, wrappedValue)
		return
	}
	p.Data = members[0].Raw
}

// membersOf opens one level of a free-form value. Anything but an object has no members.
func (d *decoder) membersOf(raw JSON) []jsontree.Value {
	if raw.Kind() != '{' {
		return nil
	}
	root, err := jsontree.Scan(raw, func(string) bool { return false }, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		d.Fail("a part cannot be read: %v", err)
		return nil
	}
	return root.Children
}

// isEmpty reports whether raw is absent, or an object with no members.
func isEmpty(raw JSON) bool {
	return len(raw) == 0 || raw.Kind() == '{' && len(bytes.TrimSpace(raw[1:len(raw)-1])) == 0
}

// joinObjects returns the members of first, which has some, and then those of second.
func joinObjects(first, second JSON) JSON {
	if isEmpty(second) {
		return first
	}
	return slices.Concat(first[:len(first)-1], []byte(","), second[1:])
}
