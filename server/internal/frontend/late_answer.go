package frontend

import (
	"encoding/json"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// answerLate sends a whole answer as an event, once keep-alives have begun a stream.
// Its error is a refusal, for an answer that no client could read as an event.
func (x *exchange) answerLate(answer pipeline.Answer, binding a2a.Binding, send func(...a2a.Event) error) error {
	if err := x.Borrow(2 * int64(len(answer.Body))); err != nil {
		return err
	}
	var has struct {
		JSONRPC string
		Error   *struct{}
	}
	readable := json.Unmarshal(answer.Body, &has) == nil && (binding != a2a.JSONRPC || has.JSONRPC != "")
	if !readable || answer.Status >= http.StatusMultipleChoices && has.Error == nil {
		return refusal.Hinted(refusal.UpstreamError,
			"The agent answered HTTP %d and no stream, after the call had waited for approval. It may have acted on the call", answer.Status)
	}
	event := protocol.EventOf(answer.Body)
	if has.Error != nil {
		event.Raw = append([]byte("event: error\n"), event.Raw...)
	}
	if x.Record.Status = answer.Status; send(event) != nil {
		x.Record.Failure = string(refusal.CallerLeft)
	}
	return nil
}
