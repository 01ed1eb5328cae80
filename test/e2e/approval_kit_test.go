package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const bigRefunds = "{name: big-refunds, effect: approve, approvers: {team: [leads]}, conditions: {data: {amount: {above: 500}}}}"

// desk is a gateway whose agent echo takes big refunds only with the approval of the team leads.
type desk struct {
	*h.Gateway
	t      *testing.T
	agent  *h.Agent
	issuer *h.Issuer
	// lead is the header line of an approver.
	lead string
}

// newDesk takes more keys of security, each on its own line.
func newDesk(t *testing.T, security ...string) *desk {
	t.Helper()
	d := &desk{t: t, agent: h.NewAgent(t), issuer: h.NewIssuer(t)}
	d.lead = d.issuer.As("lee", h.Claims{"teams": []string{"leads"}, "email": "lee@example.com", "email_verified": true})
	d.Gateway = h.Serve(t, d.config(bigRefunds, security...))
	return d
}

// config has a short stream_idle_timeout for the agent brisk, whose streams therefore get keep-alives sooner.
func (d *desk) config(rules string, security ...string) string {
	return fmt.Sprintf(`agents:
  - {name: echo, url: '%s'}
  - {name: brisk, url: '%[1]s', stream_idle_timeout: 3s, translate: true}
listen: {grpc: true, trusted_proxies: [127.0.0.1]}
mcp: {enabled: true, port: 0, auth: {token: %s}}
logging: {audit: {sampling_rate: 0}}
security:
  auth: {mode: jwt, caller_header: X-End-User, schemes: [%s]}
  rate_limit: {enabled: false}
  policies: [%s]
  %s
`, d.agent.URL, mcpToken, d.issuer.Scheme(), rules, strings.Join(security, "\n  "))
}

// refundParams has a fixed messageId, and a note by which a test knows its own request.
func refundParams(note string) string {
	return fmt.Sprintf(`{"message":{"kind":"message","messageId":"m1","role":"user","parts":[{"kind":"data","data":{"amount":900,"note":%q}}]}}`, note)
}

func refund(note string) string { return h.RPC("message/send", refundParams(note)) }

// later makes a call in the background, and returns what waits for its result.
func later[T any](call func() T) func() T {
	done := make(chan T, 1)
	go func() {
		defer close(done)
		done <- call()
	}()
	return func() T { return <-done }
}

func (d *desk) start(path, body string, headers ...string) func() *h.Response {
	return later(func() *h.Response { return d.Post(path, body, headers...) })
}

// requestWith returns the pending request that holds note, or nothing.
func requestWith(list *h.Response, note string) h.JSON {
	for i := 0; list.Get("approvals", i) != nil; i++ {
		if strings.Contains(list.Text("approvals", i, "content"), note) {
			return h.JSON{Value: list.Get("approvals", i)}
		}
	}
	return h.JSON{}
}

// awaitRequest waits until an approver sees the request that holds note, and returns its id.
func awaitRequest(t *testing.T, g *h.Gateway, note, approver string) (id string) {
	t.Helper()
	h.Eventually(t, "the request is listed", func() bool {
		id = requestWith(g.Get("/approvals", approver).Want(t, 200), note).Text("id")
		return id != ""
	})
	return id
}

func (d *desk) awaitRequest(note string) string {
	d.t.Helper()
	return awaitRequest(d.t, d.Gateway, note, d.lead)
}

func (d *desk) decide(id, action string, headers ...string) *h.Response {
	d.t.Helper()
	return d.Post("/approvals/"+id+"/"+action, "", headers...)
}

func (d *desk) approve(note string) string {
	d.t.Helper()
	id := d.awaitRequest(note)
	d.decide(id, "approve", d.lead).Want(d.t, 200)
	return id
}

// pending sends a call that must not go on, and returns the id of its request.
func (d *desk) pending(body string, headers ...string) string {
	d.t.Helper()
	refused := d.Post(echo, body, headers...).Want(d.t, 403, "approval_pending")
	id := refused.Text("error", "approval_id")
	h.Contains(d.t, refused.Text("error", "hint"), "apr_", id)
	return id
}

// reached counts the calls with note that the agent has got.
func (d *desk) reached(note string) (n int) {
	for _, call := range d.agent.Calls() {
		if strings.Contains(call.Body, note) {
			n++
		}
	}
	return n
}

// awaitStep waits for the audit record of one step of a request.
func awaitStep(t *testing.T, g *h.Gateway, id, step string) (found h.Record) {
	t.Helper()
	h.Eventually(t, step+" is recorded", func() bool {
		for _, record := range h.ParseRecords(g.Stdout.String()) {
			if record.Attribute("resource_id") == id && record.Attribute("a2a.operation") == "approval/"+step {
				found = record
			}
		}
		return found.Value != nil
	})
	return found
}

// within returns the desk for a parallel subtest.
func (d *desk) within(t *testing.T) *desk {
	t.Parallel()
	own := *d
	own.t = t
	return &own
}
