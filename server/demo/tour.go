package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	tourTimeout = 2 * time.Minute
	hello       = `{"kind":"text","text":"hello"}`
)

// step is some calls by one caller, and the status that the last must get.
type step struct {
	title  string
	caller string
	method a2a.Operation
	calls  int
	want   int
}

type tour struct {
	mu             sync.Mutex
	out            io.Writer
	recorded       chan struct{}
	requested      chan string // the id of an approval
	client         *http.Client
	gateway, agent string
	calls          int
}

func newTour(out io.Writer) *tour {
	return &tour{out: out, recorded: make(chan struct{}, 1), requested: make(chan string, 1), client: egress.Trusted(nil)}
}

func (t *tour) say(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, _ = fmt.Fprintf(t.out, format, args...)
}

// observe prints one decision about a call.
func (t *tour) observe(record *telemetry.Record) {
	if record.Protocol == approval.Protocol {
		if record.Operation == "approval/requested" {
			t.say("  %-12s      %-9s %-15s %s\n", "waiting", record.Subject, a2a.Send, "rule "+record.Rule)
			signal(t.requested, record.ApprovalID)
		}
		return
	}
	verdict := "allowed"
	var why []string
	switch {
	case record.Status == http.StatusTooManyRequests:
		verdict, why = "rate-limited", []string{record.BlockReason}
	case record.Blocked && record.Status == http.StatusForbidden:
		verdict, why = "denied", []string{record.BlockReason}
	case record.Blocked:
		verdict, why = "rejected", []string{record.BlockReason}
	case len(record.Approvers) > 0:
		verdict, why = "approved", []string{"by " + strings.Join(record.Approvers, " and ")}
	case len(record.Findings) > 0:
		found := record.Findings[0]
		verdict, why = "masked", []string{found.Detector + " in " + found.Place, "rule " + found.Rule}
	}
	if record.Rule != "" && (!record.Blocked || record.BlockReason == string(refusal.PolicyViolation)) {
		why = append(why, "rule "+record.Rule)
	}
	line := fmt.Sprintf("  %-12s %d  %-9s %-15s %s", verdict, record.Status, cmp.Or(record.Subject, "(nobody)"), record.Operation, strings.Join(why, ", "))
	t.say("%s\n", strings.TrimRight(line, " "))
	signal(t.recorded, struct{}{})
}

// signal never waits, since nobody listens once the tour is over.
func signal[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func (t *tour) give(ctx context.Context, gatewayURL string) error {
	defer t.client.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(ctx, tourTimeout)
	defer cancel()
	t.gateway, t.agent = gatewayURL, gatewayURL+"/agents/echo/"
	t.say("Sentinel is guarding an echo agent at %s\n", t.agent)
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
			if status, _, err = t.call(ctx, s.caller, s.method, hello); err != nil {
				return err
			}
		}
		if status != s.want {
			return fmt.Errorf("the tour expected HTTP %d and got %d", s.want, status)
		}
	}
	if err := t.showMask(ctx); err != nil {
		return err
	}
	if err := t.showApproval(ctx); err != nil {
		return err
	}
	t.say("\nTry it yourself, and again as demo-mallory:\n\n")
	t.say("curl %s -H 'Authorization: Bearer demo-alice' -H 'Content-Type: application/json' -d '%s'\n", t.agent, message(a2a.Send, 0, hello))
	return nil
}

func (t *tour) showMask(ctx context.Context) error {
	const said = "Pay with 4111 1111 1111 1111"
	t.say("\nA card number is masked before the agent sees it: bob says %q.\n", said)
	_, answer, err := t.call(ctx, "bob", a2a.Send, fmt.Sprintf(`{"kind":"text","text":%q}`, said))
	if err != nil {
		return err
	}
	var echoed struct {
		Result struct{ Parts []struct{ Text string } }
	}
	if json.Unmarshal(answer, &echoed) != nil || len(echoed.Result.Parts) == 0 || echoed.Result.Parts[0].Text == said {
		return fmt.Errorf("the tour expected a mask and got %s", answer)
	}
	t.say("  The agent repeats %q.\n", echoed.Result.Parts[0].Text)
	return nil
}

func (t *tour) showApproval(ctx context.Context) error {
	t.say("\nA refund above 500 waits until a finance lead approves it.\n")
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		select {
		case <-ctx.Done():
		case id := <-t.requested:
			if status, _, err := t.post(ctx, t.gateway+"/approvals/"+id+"/approve", "fiona", ""); err != nil || status != http.StatusOK {
				cancel(cmp.Or(err, fmt.Errorf("the tour's approval got HTTP %d", status)))
			}
		}
	}()
	status, _, err := t.call(ctx, "bob", a2a.Send, `{"kind":"data","data":{"action":"refund","amount":900}}`)
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("the tour expected an approved call and got HTTP %d", status)
	}
	return err
}

// call sends one part to the agent, and returns once the decision has been printed.
func (t *tour) call(ctx context.Context, caller string, method a2a.Operation, part string) (int, []byte, error) {
	t.calls++
	status, answer, err := t.post(ctx, t.agent, caller, message(method, t.calls, part))
	if err != nil {
		return 0, nil, err
	}
	select {
	case <-t.recorded:
		return status, answer, nil
	case <-ctx.Done():
		return 0, nil, context.Cause(ctx)
	}
}

func (t *tour) post(ctx context.Context, address, caller, body string) (int, []byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	if caller != "" {
		req.Header.Set("Authorization", "Bearer demo-"+caller)
	}
	resp, err := t.client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	return resp.StatusCode, answer, err
}

func message(method a2a.Operation, n int, part string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{"message":`+
		`{"kind":"message","messageId":"m%d","role":"user","parts":[%s]}}}`, method, n, part)
}
