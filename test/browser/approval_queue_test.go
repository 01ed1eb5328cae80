//go:build browser

package browser

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheOperatorApprovesACallInABrowser(t *testing.T) {
	agent := h.NewAgent(t)
	g := h.Serve(t, `agents: [{name: billing, url: '`+agent.URL+`'}]
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security:
  approvals: {wait: 0s}
  policies:
    - {name: big-refunds, effect: approve, approvers: {team: [finance-leads], user: [cfo@example.com]}}
`)
	caller := h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": hostile}))
	send := func() *h.Response {
		return g.Post("/agents/billing/", h.Send("Refund 900 \u202e"+hostile+strings.Repeat("x", 300)), caller)
	}
	send().Want(t, 403, "approval_pending")
	b := newTab(t).open(g.ManagementURL() + "/approvals").see("needs the management token").inspect("approvals-locked")
	b.typeInto("[name=token]", "a-management-token\r").see("message/send to billing", hostile, `\u202e`).inspect("approvals")
	b.click("[value=approve]").see("approved", "No call is waiting").inspect("approvals-empty")
	send().Want(t, 200)
}
