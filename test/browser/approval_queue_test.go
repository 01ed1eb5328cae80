//go:build browser

package browser

import (
	"fmt"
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
	b.signInWithToken().see("message/send to billing", hostile, `\u202e`).inspect("approvals")
	b.click("[value=approve]").see("is approved", "No call is waiting").inspect("approvals-empty")
	send().Want(t, 200)
}

func TestAnApproverSignsInAndDeniesACall(t *testing.T) {
	dir, port := t.TempDir(), h.FreePort(t)
	gateway := "http://localhost:" + port
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: %s
listen: {port: %s}
agents: [{name: billing, url: '%s'}]
security:
  auth: {mode: jwt, schemes: [{api_key: {secret: the-key-of-a-robot, subject: robot}}]}
  approvals: {wait: 0s}
  policies: [{name: all, effect: approve, approvers: {user: [ada@example.com]}}]
identity:
  dev: true
  providers: [{name: corp, issuer: '%s', client_id: web-client, client_secret: test-secret}]
`, gateway, port, h.NewAgent(t).URL, h.StartNode(t, "idp.mjs", "REDIRECT_URI="+gateway+"/auth/callback/corp")))
	g := h.ServeIn(t, dir, nil)
	send := func() *h.Response { return g.Post("/agents/billing/", h.Send(hostile), h.Bearer("the-key-of-a-robot")) }
	send().Want(t, 403, "approval_pending")
	b := newTab(t).open(gateway + "/approvals").see("Sign in").inspect("approver-sign-in").signInAs("ada")
	b.see("message/send to billing", "robot").inspect("approver").click("[value=deny]").see("denied", "No call is waiting")
	send().Want(t, 403, "approval_denied")
	b.typeInto(".account button", "\r").see("Continue with corp")
}
