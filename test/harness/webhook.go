package harness

import (
	"net/http"
	"testing"
)

// NewWebhook starts a server that remembers its calls, and answers each with 200.
func NewWebhook(t testing.TB) *Agent {
	webhook := NewAgent(t)
	webhook.Handle(Status(http.StatusOK))
	return webhook
}

// Status is a handler that sends only code.
func Status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

// AwaitCalls waits until at least n calls have come, and returns them all.
func (a *Agent) AwaitCalls(t testing.TB, n int) []Call {
	t.Helper()
	Eventually(t, "the calls arrive", func() bool { return len(a.Calls()) >= n })
	return a.Calls()
}
