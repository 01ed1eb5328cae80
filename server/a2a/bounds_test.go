package a2a

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/internal/jsontree"
	h "github.com/sentinel/sentinel/test/harness"
)

func listOf(n int, item string) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }

func TestEachBoundOfACallIsExact(t *testing.T) {
	text := func(n int) string { return strings.Repeat("a", n) }
	send := func(field string) string { return rpc("SendMessage", `{"message":{`+field+`}}`) }
	for _, c := range []struct {
		most    int
		request func(n int) string
		cause   string
	}{
		{jsontree.MaxIDLength, func(n int) string { return send(`"taskId":"` + text(n) + `"`) }, `"taskId" is longer than 1024 bytes`},
		{jsontree.MaxIDLength, func(n int) string { return "GET /tasks/" + text(n) }, "Use another tenant or id"},
		{maxReferences, func(n int) string { return send(`"referenceTaskIds":` + listOf(n, `"t"`)) }, "more than 256 tasks"},
		{jsontree.MaxValues - 7, func(n int) string { return send(`"parts":` + listOf(n, "{}")) }, "more than 100000 parts and fields"},
		{10_000 - 3, func(n int) string { return send(`"metadata":` + strings.Repeat("[", n) + strings.Repeat("]", n)) }, "nested more than 10000 deep"},
		{jsontree.MaxMembers, func(n int) string {
			keys := make([]string, n)
			for i := range keys {
				keys[i] = fmt.Sprintf(`"k%d":1`, i)
			}
			return send(strings.Join(keys, ","))
		}, "more than 128 keys"},
		{maxQueryValue, func(n int) string { return "GET /tasks?pageToken=" + text(n) }, "at most 8192 bytes"},
		{MaxPageSize, func(n int) string { return fmt.Sprint("GET /tasks?pageSize=", n) }, "from 1 to 100"},
	} {
		read := func(n int) error {
			parts := strings.SplitN(c.request(n)+" ", " ", 3)
			path, query, _ := strings.Cut(parts[1], "?")
			call, err := Parse(Request{Method: parts[0], Path: path, Query: query, Body: []byte(parts[2]), Header: http.Header{"Content-Type": {"application/json"}}})
			if err == nil {
				_, err = call.Page()
			}
			return err
		}
		h.Equal(t, "at the bound of "+c.cause, read(c.most), nil)
		h.Contains(t, fmt.Sprint(read(c.most+1)), "invalid_request", c.cause)
	}
}

func TestAnEventIsBounded(t *testing.T) {
	event := "data:" + strings.Repeat("a", MaxEventSize-len("data:\n"))
	_, err := NewEventReader(strings.NewReader(event + "\n\n")).Next()
	h.Must(t, err)
	_, err = NewEventReader(strings.NewReader(event + "a\n\n")).Next()
	h.Contains(t, fmt.Sprint(err), "larger than 16777216 bytes")
}

func TestHistoryAndDataCountAsOneValue(t *testing.T) {
	history := listOf(jsontree.MaxValues, `{"parts":[{"text":"hi"}]}`)
	subject, err := (&Call{Binding: REST}).SubjectOf([]byte(`{"id":"t","history":` + history + `}`))
	h.Must(t, err)
	h.Equal(t, "task", subject.TaskID, "t")
	_, err = parse(rpc("SendMessage", `{"message":{"parts":[{"data":`+history+`}]}}`))
	h.Must(t, err)
}
