package jsonscan

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json/jsontext"
)

func TestMeasure(t *testing.T) {
	for doc, want := range map[string]Shape{
		`1`:                             {Values: 1},
		`{"a":"x,:{\"[\\","b":[1,2,3]}`: {Values: 6, OpenKeys: 2, Depth: 2},
		`[{"a":1,"b":2},{"a":1,"b":2}]`: {Values: 7, OpenKeys: 2, Depth: 2},
		`{"a":1,"b":{"c":1,"d":2}}`:     {Values: 5, OpenKeys: 4, Depth: 2},
		`]}"unended\`:                   {Values: 1},
	} {
		if got := Measure([]byte(doc)); got != want {
			t.Errorf("%s: %+v, want %+v", doc, got, want)
		}
	}
}

func TestMembersOfBrokenDocuments(t *testing.T) {
	for doc, want := range map[string]string{
		`{"id":"first","id":"second"}`: `"first"`, `{"id":12`: "", `{"id":12,`: "12", `{"id":"cut`: "", `{"id":"too long to keep"}`: "",
		`[{"id":1}]`: "", `{"a":{}}{"id":1}`: "", `{"id":{"id":1}}`: "",
	} {
		if got := Members(strings.NewReader(doc), 10, "id")[0]; string(got) != want {
			t.Errorf("%s: %q, want %q", doc, got, want)
		}
	}
}

// FuzzMembers compares with a real parser.
func FuzzMembers(f *testing.F) {
	f.Add(`{"params":{"id":1,"x":["id",":"]},"v":"id","id" : "a\"b" }`)
	for padding := bufferSize - 12; padding < bufferSize+4; padding++ {
		f.Add(`{"p":"` + strings.Repeat("a", padding) + `\\\",\"id\":1,\\","id":2}`)
	}
	f.Fuzz(func(t *testing.T, doc string) {
		got := Members(iotest.HalfReader(strings.NewReader(doc)), len(doc), "id")[0]
		Measure([]byte(doc))
		var parsed map[string]json.RawMessage
		if !jsontext.Value(doc).IsValid() || json.Unmarshal([]byte(doc), &parsed) != nil || strings.Contains(doc, `\u`) {
			return
		}
		want := parsed["id"]
		if bytes.HasPrefix(want, []byte("{")) || bytes.HasPrefix(want, []byte("[")) {
			want = nil
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%q, want %q", got, want)
		}
	})
}
