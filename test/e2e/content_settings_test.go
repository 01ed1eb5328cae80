package e2e

import (
	"fmt"
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAnOwnPatternMasksAndASlowCheckerDenies(t *testing.T) {
	t.Parallel()
	silent := h.NewAgent(t)
	silent.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	g, agent := serveEcho(t, open+fmt.Sprintf(`  detectors: [{name: employee_id, pattern: '\bEMP-\d{6}\b'}]
  checkers: [{name: slow, url: '%s', timeout: 50ms}]
  content_rules:
    - {name: ids, find: [employee_id], action: mask}
    - {name: checked, find: [slow], action: deny, conditions: {header: {X-Tag: [check]}}}
`, silent.URL))
	g.Post(echo, h.Send("EMP-123456 and EMP-12")).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, "[employee_id] and EMP-12")
	h.Contains(t, g.Post(echo, h.Send("hi"), "X-Tag: check").Want(t, 403, "content_blocked").Body, "no verdict")
	agent.WantCalls(t, 1)
}

func TestRequestsForApprovalAreBoundedInAllAndExpire(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "approvals: {wait: 0s, ttl: 3s, max_total: 1}")
	first := d.pending(refund("first"), d.issuer.As("ann"))
	h.Equal(t, "a second caller finds room", d.Post(echo, refund("second"), d.issuer.As("bob")).Text("error", "reason") == "approval_pending", false)
	h.Eventually(t, "the request expires", func() bool { return d.Get("/approvals", d.lead).Get("approvals", 0) == nil })
	h.Equal(t, "an expired request can be approved", d.decide(first, "approve", d.lead).Status == http.StatusOK, false)
	d.pending(refund("second"), d.issuer.As("bob"))
	d.agent.WantCalls(t, 0)
}
