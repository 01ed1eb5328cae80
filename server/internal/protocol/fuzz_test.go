package protocol

import (
	"net/http"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

func FuzzV03RPC(f *testing.F)  { fuzzCodec(f, oldRPC) }
func FuzzV03REST(f *testing.F) { fuzzCodec(f, oldREST) }
func FuzzV1RPC(f *testing.F)   { fuzzCodec(f, newRPC) }
func FuzzV1REST(f *testing.F)  { fuzzCodec(f, newREST) }

// fuzzCodec: any call or answer is refused with a reason, or the codec writes what reads back as the same message.
func fuzzCodec(f *testing.F, to Dialect) {
	answers := answerCases()
	for i, call := range append(h.CallsInEveryDialect(), h.MutatedCalls(2, 100)...) {
		f.Add(call.Method, call.URI, call.Header.Get(a2a.VersionHeader), call.Body, answers[i%len(answers)].in(to))
	}
	for _, send := range []string{oldSend, oldRESTSend, newSend} {
		f.Add(http.MethodPost, "/v1/message:stream", "", send, answers[2].in(to))
		f.Add(http.MethodPost, "/", "", h.RPC("SendMessage", send), answers[3].in(to))
	}
	f.Fuzz(func(t *testing.T, method, uri, version, body, answer string) {
		call, err := tryParse(method, uri, version, body)
		if err != nil {
			return
		}
		judged, err := Decode(call)
		if isRefused(t, err) {
			return
		}
		if params, err := Params(call, judged, to.Version); !isRefused(t, err) && params != nil && !JSON(params).IsValid() {
			t.Fatalf("the params are %s", params)
		}
		translation, sent, err := Translate(call, to)
		if isRefused(t, err) {
			return
		}
		read, err := Decode(sent)
		h.Must(t, err)
		h.Equal(t, "the message", messageText(read.Message), messageText(judged.Message))

		_, back, err := translation.Answer(http.StatusOK, []byte(answer))
		if !isRefused(t, err) && call.Operation != a2a.ExtendedCard {
			if _, err := scanAnswer(back); err != nil {
				t.Fatalf("the caller gets %s: %v", back, err)
			}
		}
	})
}

func isRefused(t *testing.T, err error) bool {
	if err != nil && refusal.From(err).Reason == refusal.Internal {
		t.Fatalf("%v is no refusal", err)
	}
	return err != nil
}

func messageText(m *Message) string {
	if m != nil {
		for i := range m.Parts {
			if part := &m.Parts[i]; isEmpty(part.Metadata) {
				part.Metadata = nil
			}
		}
	}
	return h.ToJSON(m)
}
