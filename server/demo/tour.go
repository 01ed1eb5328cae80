package demo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/telemetry"
)

const callTimeout = 30 * time.Second

// step is some calls by one caller, and the status that the last must get.
type step struct {
	title  string
	caller string
	method a2a.Operation
	calls  int
	want   int
}

type tour struct {
	mu       sync.Mutex
	out      io.Writer
	recorded chan struct{}
	client   *http.Client
	calls    int
}

func newTour(out io.Writer) *tour {
	return &tour{out: out, recorded: make(chan struct{}, 1), client: egress.Trusted(nil)}
}

func (t *tour) say(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, _ = fmt.Fprintf(t.out, format, args...)
}

// observe prints one decision.
func (t *tour) observe(record *telemetry.Record) {
	verdict, why := "allowed", ""
	switch {
	case record.Status == http.StatusTooManyRequests:
		verdict, why = "rate-limited", record.BlockReason
	case record.Blocked:
		verdict, why = "denied", record.BlockReason
	}
	if record.Rule != "" {
		why += ", rule " + record.Rule
	}
	line := fmt.Sprintf("  %-12s %d  %-9s %-15s %s", verdict, record.Status, cmp.Or(record.Subject, "(nobody)"), record.Operation, why)
	t.say("%s\n", strings.TrimRight(line, " "))
	select {
	case t.recorded <- struct{}{}:
	default:
	}
}

func (t *tour) give(ctx context.Context, gatewayURL string) error {
	defer t.client.CloseIdleConnections()
	address := gatewayURL + "/agents/echo/"
	t.say("Sentinel is guarding an echo agent at %s\n", address)
	for _, s := range []step{
		{"A known caller gets through.", "alice", a2a.Send, 1, http.StatusOK},
		{"A call without a credential does not.", "", a2a.Send, 1, http.StatusUnauthorized},
		{"A rule keeps a suspended user out.", "mallory", a2a.Send, 1, http.StatusForbidden},
		{"Another keeps streams to the support team: alice is in it...", "alice", a2a.Stream, 1, http.StatusOK},
		{"...and bob is not.", "bob", a2a.Stream, 1, http.StatusForbidden},
		{"A caller that floods the agent is slowed down.", "crawler", a2a.Send, 6, http.StatusTooManyRequests},
	} {
		t.say("\n%s\n", s.title)
		status := 0
		for range s.calls {
			var err error
			if status, err = t.call(ctx, address, s); err != nil {
				return err
			}
		}
		if status != s.want {
			return fmt.Errorf("the tour expected HTTP %d and got %d", s.want, status)
		}
	}
	t.say("\nTry it yourself, and again as demo-mallory:\n\n")
	t.say("curl %s -H 'Authorization: Bearer demo-alice' -H 'Content-Type: application/json' -d '%s'\n", address, message(a2a.Send, 0))
	return nil
}

func (t *tour) call(ctx context.Context, address string, s step) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	t.calls++
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(message(s.method, t.calls)))
	if err != nil {
		return 0, err
	}
	req.Header.Set("Content-Type", "application/json")
	if s.caller != "" {
		req.Header.Set("Authorization", "Bearer demo-"+s.caller)
	}
	resp, err := t.client.Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return 0, err
	}
	select { // the decision is printed before the tour moves on
	case <-t.recorded:
		return resp.StatusCode, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func message(method a2a.Operation, n int) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{"message":`+
		`{"kind":"message","messageId":"m%d","role":"user","parts":[{"kind":"text","text":"hello"}]}}}`, method, n)
}
