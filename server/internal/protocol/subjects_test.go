package protocol

import (
	"fmt"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	h "github.com/sentinel/sentinel/test/harness"
)

func pieceOf(task, artifact string) string {
	return `{"jsonrpc":"2.0","id":1,"result":{"kind":"artifact-update","taskId":"` + task + `","artifact":` + artifact + `,"contextId":"c"}}`
}

func FuzzEventSubjects(f *testing.F) {
	first := pieceOf("t", `{"parts":[]}`)
	for _, next := range []string{
		pieceOf("t", `{"parts":[{"text":"more"}]}`),
		pieceOf("u", `{"parts":[]}`),
		pieceOf("t", `{},"status":{"state":"completed"}`),
		pieceOf("t", `{},"metadata":{"cost":7}`),
		pieceOf("t", `{},"task_id":"u"`),
		pieceOf("t", `{"a":1,"a":2}`),
		pieceOf("t", `{"a":`),
		pieceOf("t", ``),
		pieceOf("t", "\"\xff\""),
	} {
		f.Add(first, next)
	}
	f.Fuzz(func(t *testing.T, first, next string) {
		call, subjects := &a2a.Call{Binding: a2a.JSONRPC}, new(EventSubjects)
		for _, event := range []string{first, next, next, first} {
			h.Equal(t, event, fmt.Sprint(subjects.Of(call, []byte(event))), fmt.Sprint(call.SubjectOf([]byte(event))))
		}
	})
}

func TestTheNextPieceOfAnArtifactIsNotScannedAgain(t *testing.T) {
	var subjects EventSubjects
	_, err := subjects.Of(&a2a.Call{Binding: a2a.JSONRPC}, []byte(pieceOf("t", `{"parts":[]}`)))
	h.Must(t, err)
	h.Equal(t, "like the last", subjects.isLikeLast([]byte(pieceOf("t", `{"parts":[{"text":"more"}]}`))), true)
}
