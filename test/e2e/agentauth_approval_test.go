package e2e

import (
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// approver is a person's browser on the approval pages.
type approver struct {
	*h.Gateway
	t *testing.T
}

func newApprovalSite(t *testing.T, security ...string) *site {
	t.Helper()
	return newSite(t, "  rate_limit: {all: 0, login: 0}\n"+withMCP+"agent_auth:\n  enabled: true"+declaredCapabilities, security...)
}

func (s *site) approver(name string, more ...h.Claims) approver {
	s.t.Helper()
	browser := s.Browser(s.t)
	back := browser.Get(browser.Callback("/device/sign-in?provider=corp&page=//evil.example", h.Person(name, more...))).Want(s.t, 302)
	h.Equal(s.t, "the way back", back.Header.Get("Location"), s.URL+"/device")
	return approver{browser, s.t}
}

func (a approver) submit(path string, form url.Values) *h.Response {
	a.t.Helper()
	if !form.Has("form_token") {
		form.Set("form_token", regexp.MustCompile(`name="form_token" value="(\w+)"`).FindStringSubmatch(a.Get("/device/apps").Body)[1])
	}
	return a.Post(path, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
}

func (a approver) approve(code string, capabilities ...string) *h.Response {
	a.t.Helper()
	return a.submit("/device", url.Values{"code": {code}, "decision": {"approve"}, "capability": capabilities})
}

func TestAgentAuthAPersonApprovesAndRevokes(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	member := s.join("ann", "editor")
	s.join("bob", "editor")
	ann, bob, host := s.approver("ann"), s.approver("bob"), s.NewHost()
	h.Lacks(t, s.Get("/capability/list").Body, "echo")
	agent := host.RegisterWith(h.Claims{
		"name": "<script>alert(1)</script>", "host_name": "Pay\u0420al", "reason": strings.Repeat("long ", 1000),
		"capabilities": []any{"balance", "echo_echo", "ops_echo", h.Limited("pay", `{"to":"b\u043eb"}`)},
	})
	page := "/device?code=" + agent.Code
	h.Lacks(t, s.Get(page).Want(t, 200).Body, "balance")
	h.Contains(t, ann.Get(page).Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	shown := ann.Get(page).Want(t, 200).Body
	h.Contains(t, shown, "&lt;script&gt;alert", "mixes alphabets", "looks like PayPal", "not been connected before", "long…",
		"amounts to talking to the whole agent echo", `to is &#34;b\u043eb&#34;`, "You cannot use this yourself", "This needs a passkey")
	h.Lacks(t, shown, "<script>alert", strings.Repeat("long ", 61))
	h.Contains(t, ann.Get("/device?code="+host.Register("balance", "echo_echo", "ops_echo", "pay").Code).Body, "Approve what is ticked")

	operate(s.Gateway, "approve", agent.Code).Want(t, 409)
	ann.submit("/device", url.Values{"code": {agent.Code}, "decision": {"approve"}, "form_token": {"forged"}}).Want(t, 403)
	stale := s.approver("ann", h.Claims{"auth_time": time.Now().Add(-6 * time.Minute).Unix()})
	h.Contains(t, stale.Get(page).Body, "Sign in again")
	h.Contains(t, stale.approve(agent.Code, "balance").Want(t, 403).Body, "last five minutes")
	for _, risky := range []string{"echo_echo", "pay"} {
		h.Contains(t, ann.approve(agent.Code, "balance", risky).Want(t, 403).Body, "Passkeys need a host name")
	}
	ann.approve(agent.Code, "balance", "ops_echo").Want(t, 200)
	status := agent.Status()
	h.Equal(t, "the agent", status.Text("user_id")+": "+grantsIn(status), member.id+": echo_echo denied, ops_echo denied, pay denied, balance active")

	s.RecordOf(agent.Execute("balance", "{}").Want(t, 200)).Want(t, "a2a.auth.subject", member.id, "user_email", "ann@example.com", "a2a.auth.teams", `["eng"]`)
	h.Equal(t, "a forwarded credential", s.agent.LastCall(t).Header.Get("Authorization"), "")
	h.Contains(t, s.Get("/capability/list", h.Bearer(host.JWT())).Body, "echo_echo")
	host.RegisterWith(h.Claims{"name": "x", "capabilities": []string{"ops_echo"}}).Registration.Refused(t, 400, "invalid_capabilities")

	second := host.Register("balance")
	bob.Get("/device?code="+second.Code).Want(t, 404)
	bob.approve(second.Code, "balance").Want(t, 404)
	h.Contains(t, bob.Get("/device/apps").Body, "No app acts for you")
	bob.submit("/device/apps", url.Values{"id": {agent.ID}}).Want(t, 404)

	h.Contains(t, ann.Get("/device/apps").Body, "Connected apps", "&lt;script&gt;", "balance", "Revoke this app")
	ann.submit("/device/apps", url.Values{"id": {status.Text("host_id")}}).Want(t, 303)
	agent.Execute("balance", "{}").Refused(t, 403, "host_revoked")
}

func TestAgentAuthADelegatedAgentNeverDoesMoreThanItsUser(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	member := s.join("ann", "editor")
	other := s.change("POST /admin/workspaces", object("name", "Art", "slug", "art")).Want(t, 201).Text("id")
	s.change("POST /admin/users/"+member.id+"/workspaces", object("workspace_id", other, "role", "owner")).Want(t, 201)
	agent := s.NewHost().Register("balance")
	s.approver("ann").approve(agent.Code, "balance").Want(t, 200)
	agent.Execute("balance", "{}").Want(t, 200)

	membership := "/admin/workspaces/" + s.eng + "/members/" + member.id
	s.change("PATCH "+membership, object("role", "viewer")).Want(t, 200)
	agent.Execute("balance", "{}").Refused(t, 403, "forbidden")
	s.change("PATCH "+membership, object("role", "editor")).Want(t, 200)
	agent.Execute("balance", "{}").Want(t, 200)
	s.change("DELETE "+membership, "").Want(t, 204) // an owner elsewhere, and no longer of the team
	h.Lacks(t, s.Get("/capability/list", h.Bearer(agent.JWT(""))).Want(t, 200).Body, "balance")
	agent.Execute("balance", "{}").Refused(t, 403, "forbidden")
	s.change("POST /admin/users/"+member.id+"/revoke-tokens", "").Want(t, 200)
	agent.Execute("balance", "{}").Refused(t, 403, "host_revoked")
	s.agent.WantCalls(t, 2)
}

func TestAgentAuthLinkingAHostClaimsItsAutonomousAgents(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t, "{auth: {mode: jwt}, rate_limit: {ip: {per_ip: 0}}}")
	s.join("ann", "editor")
	ann, host := s.approver("ann"), s.NewHost()
	lone := host.RegisterWith(h.Claims{"name": "Lone", "mode": "autonomous"})
	ann.approve(lone.Code).Want(t, 403)
	s.approver("root").approve(lone.Code).Want(t, 200)
	ann.approve(host.Register().Code).Want(t, 200)
	lone.Request("balance").Refused(t, 403, "agent_claimed")
	h.Contains(t, ann.Get("/device/apps").Body, "Lone")

	for range 17 {
		ann.Get("/device?code=BBBB-BBBB").Want(t, 404)
	}
	ann.Get("/device?code=BBBB-BBBB").Want(t, 429)
}

// A provider that is not sent max_age uses the session that it has, and does not say how old that is.
func TestAgentAuthASignInOfUnknownAgeIsRefused(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	s.join("ann", "editor")
	browser := s.Browser(t)
	back := browser.Get(browser.Callback("/device/sign-in?provider=corp", h.Person("ann", h.Claims{"auth_time": nil})))
	h.Contains(t, back.Want(t, 403).Body, "auth_time")
	h.Contains(t, browser.Get("/device/apps").Body, "<h1>Sign in</h1>")
}

func TestAgentAuthALinkedHostSkipsApprovalOnlyForLowRisks(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	s.join("ann", "editor")
	host, token := s.NewHost(), operate(s.Gateway, "enroll", "Desk", "balance", "echo_echo", "pay").Want(t, 200).Text("token")
	s.Post("/host/enroll", object("token", token, "public_key", host.JWK())).Want(t, 200)
	first := host.Register("balance")
	h.Equal(t, "before it is linked", grantsIn(first.Registration), "balance pending")
	s.approver("ann").approve(first.Code, "balance").Want(t, 200)
	for capability, status := range map[string]string{"balance": "active", "echo_echo": "pending", "pay": "pending"} {
		h.Equal(t, "a new agent", grantsIn(host.Register(capability).Registration), capability+" "+status)
	}
	h.Equal(t, "an escalation", grantsIn(first.Request("pay")), "pay pending")
	h.Equal(t, "an autonomous agent", host.RegisterWith(h.Claims{"name": "x", "mode": "autonomous"}).Registration.Text("status"), "pending")
}

func TestAgentAuthOnlyTheOperatorGivesALinkedHostItsDefaultsBack(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	s.join("ann", "editor")
	s.Stop()
	h.WriteFile(t, s.Dir, "sentinel.yaml", strings.Replace(s.config, "visibility: team, team_id: eng,", "", 1)) // autonomous agents have no team
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	h.Eventually(t, "it is offered", func() bool { return s.Get("/capability/describe?name=echo_echo").Status == 200 })
	host, token := s.NewHost(), operate(s.Gateway, "enroll", "Desk", "echo_echo").Want(t, 200).Text("token")
	s.Post("/host/enroll", object("token", token, "public_key", host.JWK())).Want(t, 200)
	s.approver("ann").approve(host.Register().Code).Want(t, 200)

	lone := func(capabilities ...string) *h.CallingAgent {
		return host.RegisterWith(h.Claims{"name": "x", "mode": "autonomous", "capabilities": capabilities})
	}
	s.approver("root").approve(lone().Code).Want(t, 200) // nothing is ticked, so it takes no passkey
	next := lone("echo_echo")
	h.Equal(t, "after an approval without a passkey", grantsIn(next.Registration), "echo_echo pending")
	operate(s.Gateway, "approve", next.Code).Want(t, 200)
	h.Equal(t, "after the operator's", grantsIn(lone("echo_echo").Registration), "echo_echo active")
}

func TestAgentAuthALooseConstraintDoesNotHideTheWarning(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	s.join("ann", "editor")
	ann, host := s.approver("ann"), s.NewHost()
	for constraints, warns := range map[string]bool{
		`{"prompt":{"not_in":[""]}}`: true, `{"n":{"max":1},"prompt":{"not_in":[0,"x"]}}`: true,
		`{"n":{"not_in":[0]}}`: false, `{"prompt":{"in":["a","b"],"not_in":["b"]}}`: false,
	} {
		page := ann.Get("/device?code="+host.Register(h.Limited("echo_echo", constraints)).Code).Want(t, 200).Body
		h.Equal(t, constraints, strings.Contains(page, "talking to the whole agent"), warns)
	}
	h.Contains(t, h.Run(t, s.Dir, "agent-auth", "pending", "--url", managementOf(s.Gateway).URL, "--token", mcpToken).Want(t, 0).Stdout,
		`only if prompt is none of "", which leaves free text and so amounts to talking to the whole agent`)
}

func TestAgentAuthAskingForAHiddenCapabilityDoesNotShowItsSchema(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	member := s.join("ann", "editor")
	agent := s.NewHost().Register("pay")
	ann := s.approver("ann")
	s.change("DELETE /admin/workspaces/"+s.eng+"/members/"+member.id, "").Want(t, 204)
	ann.approve(agent.Code).Want(t, 200)
	h.Lacks(t, agent.Execute("pay", "{}").Refused(t, 403, "capability_not_granted").Body, "amount")
}

func TestAgentAuthGuessesAndAdminLoginsAreLimitedAsConfigured(t *testing.T) {
	t.Parallel()
	s := newSite(t, "  rate_limit: {admin_login: 2}\nagent_auth: {enabled: true, rate_limit: {user_codes: 1}}\n", "{auth: {mode: jwt}}")
	s.Get("/auth/admin/login/corp").Want(t, 302) // the second, after the site's own
	s.Get("/auth/admin/login/corp").Want(t, 429)
	root := s.approver("root")
	root.Get("/device?code=BBBB-BBBB").Want(t, 404)
	root.Get("/device?code=BBBB-BBBB").Want(t, 429)
}

func TestAgentAuthABroadRequestGetsAWarning(t *testing.T) {
	t.Parallel()
	s := newSite(t, "agent_auth:\n  enabled: true"+declaredCapabilities+"    - {name: fifth, agent: echo, skill: echo}\n")
	root, four := s.approver("root"), []any{"balance", "echo_echo", "ops_echo", "pay"}
	page := func(capabilities ...any) string {
		return root.Get("/device?code="+s.NewHost().Register(capabilities...).Code).Want(t, 200).Body
	}
	h.Lacks(t, page(four...), "unusually broad")
	h.Contains(t, page(append(four, "fifth")...), "unusually broad")
}
