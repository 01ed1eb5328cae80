//go:build browser

package browser

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	h "github.com/sentinel/sentinel/test/harness"
)

func (b tab) plugInPasskey() webauthn.AuthenticatorID {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, webauthn.Enable, webauthn.EnableParams{})
	h.Must(b.t, err)
	added, err := chromedp.Call(b.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: &webauthn.VirtualAuthenticatorOptions{
		Protocol: "ctap2", Transport: "internal", HasResidentKey: true, HasUserVerification: true, IsUserVerified: true, AutomaticPresenceSimulation: true,
	}})
	h.Must(b.t, err)
	return added.AuthenticatorID
}

func TestAPersonApprovesWithAPasskey(t *testing.T) {
	dir, port := t.TempDir(), h.FreePort(t)
	issuer := "http://localhost:" + port
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: %s
listen: {port: %s}
mcp: {enabled: true, port: %s, auth: {token: a-management-token}}
agents: [{name: bank, url: '%s', visibility: team, team_id: eng}]
security: {auth: {mode: jwt}}
identity:
  dev: true
  providers: [{name: corp, issuer: '%s', client_id: web-client, client_secret: test-secret}]
agent_auth:
  enabled: true
  capabilities:
    - {name: balance, skill: echo, risk: low, description: Read your balance.}
    - {name: pay, skill: echo, risk: high, description: Send money., input: {properties: {amount: {type: number}}}}
`, issuer, port, h.FreePort(t), h.StartNode(t, "agent.mjs"), h.StartNode(t, "idp.mjs", "REDIRECT_URI="+issuer+"/auth/callback/corp")))
	shell := func(args string) h.JSON {
		return h.ParseJSON(h.Run(t, dir, strings.Fields(args+" --json")...).Want(t, 0).Stdout)
	}
	shell("identity workspace add --slug eng")
	shell("identity member add --workspace eng --email ann@example.com --role editor")
	g := h.ServeIn(t, dir, nil)
	g.URL = issuer
	host := g.NewHost()
	agent := host.RegisterWith(h.Claims{
		"name": "Bill payer <img src=x onerror=alert(1)>", "reason": "To pay this month's bills",
		"capabilities": []any{"balance", "bank_echo", h.Limited("pay", `{"amount":{"max":100}}`)},
	})
	link := agent.Registration.Want(t, 200).Text("approval", "verification_uri_complete")

	b := newTab(t)
	passkey := b.plugInPasskey()
	b.open(link).shoot("sign-in").signInAs("ann").see("asks to act for you", "<img src=x", "amount is at most 100", "This needs a passkey")
	b.click("form p a").see("Enrolment code").typeInto("#invitation", "GUESSED\r").see("Ask the operator for another").inspect("passkey")
	b.typeInto("#invitation", shell("agent-auth passkey ann@example.com").Text("token")+"\r").see("Passkey enrolled")
	b.reload().see("Passkey enrolled").click("main a").see("asks to act for you", agent.Code)

	// An authenticator that does not check who is there, and then an answer that was made for another request.
	verifies := func(does bool) {
		_, err := chromedp.Call(b.ctx, webauthn.SetResponseOverrideBits, webauthn.SetResponseOverrideBitsParams{AuthenticatorID: passkey, IsBadUV: new(!does)})
		h.Must(t, err)
	}
	verifies(false)
	b.click("[value=approve]").see("Confirm with your passkey", "Approve what is ticked")
	verifies(true)
	recognises := func(does bool) {
		_, err := chromedp.Call(b.ctx, webauthn.SetUserVerified, webauthn.SetUserVerifiedParams{AuthenticatorID: passkey, IsUserVerified: does})
		h.Must(t, err)
	}
	recognises(false)
	b.click("[value=approve]").see("Nothing has changed, so you can try again")
	h.Lacks(t, b.eval("document.body.innerText"), "Error")
	recognises(true)
	b.open(issuer + "/device?code=" + host.Register("bank_echo").Code).eval("document.querySelector('main form').code.value = '" + agent.Code + "'")
	b.click("[value=approve]").see("Confirm with your passkey")
	h.Equal(t, "the agent", agent.Status().Text("status"), "pending")

	b.open(issuer+"/device").typeInto("#code", "bbbb-bbb\r").see("No request is waiting").inspect("wrong-code")
	h.Equal(t, "the code to mend", b.eval("code.value"), "bbbb-bbb")
	b.eval("code.value = ''")
	b.typeInto("#code", strings.ToLower(agent.Code)+"\r").see("talking to the whole agent bank", "There is no limit")
	b.click("[value=pay]").typeInto("[value=pay]", "\r").inspect("approval")
	h.Equal(t, "the agent after Enter on a box", agent.Status().Text("status"), "pending")
	b.do(chromedp.DoubleClick(chromedp.CSS("[value=approve]"))).see("Approved").reload().see("Approved").inspect("approved")
	h.Contains(t, agent.Execute("bank_echo", `{"text":"ahoy"}`).Want(t, 200).Text("data", "artifacts"), "ahoy")
	agent.Execute("pay", `{"amount":101}`).Refused(t, 403, "constraint_violated")
	token := h.Bearer(agent.JWT(h.ExecutePath))
	g.Post(h.ExecutePath, h.Execution("pay", `{"amount":100}`), token).Want(t, 200)
	g.Post(h.ExecutePath, h.Execution("pay", `{"amount":100}`), token).Refused(t, 401, "invalid_jwt")

	b.open(issuer+"/device/apps").see("Test host", "amount is at most 100").inspect("connected-apps").answer(false).click("button.revoke")
	h.Contains(t, b.question(), "Revoke Test host", "for good")
	agent.Execute("bank_echo", `{"text":"ahoy"}`).Want(t, 200)
	b.answer(true).click("button.revoke").see("It is revoked", "No app acts for you")
	agent.Execute("balance", "{}").Refused(t, 403, "host_revoked")
}
