package refusal

import (
	"errors"
	"net/http/httptest"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestACauseNeverReachesTheCaller(t *testing.T) {
	for _, refused := range []*Error{From(errors.New("at 10.0.0.7")), Caused(AgentUnavailable, errors.New("at 10.0.0.7"))} {
		h.Lacks(t, string(refused.Body(Format{}))+refused.Error(), "10.0.0.7")
	}
}

func TestRetryAfterRoundsUp(t *testing.T) {
	for wait, want := range map[time.Duration]string{0: "1", time.Second: "1", 1001 * time.Millisecond: "2"} {
		w := httptest.NewRecorder()
		(&Error{Reason: RateLimited, RetryAfter: wait}).Write(w, Format{})
		h.Equal(t, "Retry-After", w.Header().Get("Retry-After"), want)
	}
}

func TestAnUnreadableIDIsNull(t *testing.T) {
	h.Contains(t, string(New(InvalidRequest).Body(Format{JSONRPC: true, ID: []byte(`"cut`)})), `"jsonrpc":"2.0","id":null`)
}
