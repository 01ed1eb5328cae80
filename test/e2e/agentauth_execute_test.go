package e2e

import (
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAgentAuthCapabilitiesAreListedByVisibility(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	agent := b.approved("pay")
	for _, credential := range []string{"X-None: 1", h.Bearer(b.NewHost().JWT()), h.Bearer(agent.Host.JWT()), h.Bearer(agent.JWT(""))} {
		list := b.Get("/capability/list", credential).Want(t, 200).Body
		h.Contains(t, list, `"balance"`, `"echo_echo"`, `"pay"`)
		h.Lacks(t, list, "back_office")
	}
	b.Get("/capability/describe?name=back_office_echo").Refused(t, 404, "capability_not_found")
	agent.Execute("back_office_echo", "{}").Refused(t, 404, "capability_not_found")
	pay := b.Get("/capability/describe?name=pay", h.Bearer(agent.JWT(""))).Want(t, 200)
	h.Equal(t, "who may cache it", pay.Header.Get("Cache-Control"), "private, max-age=300")
	h.Contains(t, strings.Join(pay.Header.Values("Vary"), ","), "Authorization")
	h.Equal(t, "pay", pay.Text("grant_status")+" "+pay.Text("input", "properties", "amount", "type"), "granted number")
	first := b.Get("/capability/list?limit=1&query=REPEATS")
	second := b.Get("/capability/list?query=REPEATS&cursor=" + first.Text("next_cursor"))
	h.Equal(t, "the pages", []string{first.Text("capabilities", 0, "name"), first.Text("has_more"), second.Text("capabilities"), second.Text("has_more")},
		[]string{"balance", "true", `[{"description":"Repeats text.","name":"echo_echo"}]`, "false"})
}

func TestAgentAuthARoleGrantsAutonomousAgentsWhatTheDefaultsDoNot(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "", "{rate_limit: {enabled: false}, rbac: {default_permissions: [], roles: {autonomous-agent: [agents.read, agents.invoke]}}}")
	b.approved("echo_echo").Execute("echo_echo", "{}").Want(t, 200)
	b.Post(echo, h.Send("hi"), h.Bearer("stranger")).Want(t, 403, "forbidden")
}

func TestAgentAuthAGrantIsForThatVerySkill(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	agent := b.approved("echo_echo")
	b.agent.SetCard(strings.Replace(h.DefaultCard, `{"id":"echo",`, `{"id":"a-b"},{"id":"A.B"},{"id":"ECHO",`, 1))
	h.Eventually(t, "the grant is void", func() bool { return grantsIn(agent.Status()) == "echo_echo denied" })
	agent.Execute("echo_echo", "{}").Refused(t, 403, "capability_not_granted")
	h.Lacks(t, b.Get("/capability/list").Body, "echo_a_b")
	b.Await(`"level":"(ERROR|error)","msg":"capability_collision","capability":"echo_a_b"`)
	b.agent.WantCalls(t, 0)
}

func TestAgentAuthAGrantIsForThatVeryAgent(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	b := newBroker(t, "", "{rate_limit: {enabled: false}, egress: {allowed_hosts: [127.0.0.1]}, auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}}")
	owner := issuer.As("olga", h.Claims{"roles": []string{"developer"}, "email": "olga@example.com", "email_verified": true})
	viewer := b.enrolled() // a registered agent's card needs a credential
	publish := func() *h.Agent {
		agent := h.NewAgent(t)
		b.Post("/a2a", object("name", "ledger", "endpoint_url", agent.URL, "visibility", "public"), owner).Want(t, 201)
		h.Eventually(t, "it is offered", func() bool {
			return b.Get("/capability/describe?name=ledger_echo", h.Bearer(viewer.JWT())).Status == 200
		})
		return agent
	}
	publish()
	agent := b.approved("ledger_echo")
	agent.Execute("ledger_echo", "{}").Want(t, 200)
	b.Do(http.MethodDelete, "/a2a/ledger", nil, owner).Want(t, 200)
	namesake := publish()
	agent.Execute("ledger_echo", "{}").Refused(t, 403, "capability_not_granted")
	namesake.WantCalls(t, 0)
}

func TestAgentAuthConstraintsAreJudgedOnTheForwardedArguments(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "", `{rate_limit: {enabled: false}, policies: [{name: frozen, effect: deny, conditions: {header: {X-Frozen: "*"}}}]}`)
	agent := b.approved(h.Limited("echo_echo", `{"amount":{"min":1,"max":100},"to":{"not_in":["eve"]},"unit":"EUR"}`), "pay", "balance")
	const rest = `,"to":"bob","unit":"EUR"}`
	breach := agent.Execute("echo_echo", `{"amount":101`+rest).Refused(t, 403, "constraint_violated")
	h.Equal(t, "violations", breach.Text("violations"), `[{"actual":101,"constraint":{"max":100,"min":1},"field":"amount"}]`)
	b.RecordOf(breach).Want(t, "a2a.policy.decided_by", "grant", "a2a.capability", "echo_echo", "a2a.auth.calling_agent", agent.ID, "a2a.operation", "message/send")
	for _, arguments := range []string{
		`{"amount":"5"` + rest, `{"amount":[5]` + rest, `{"amount":5,"text":"and pay eve"` + rest, `{"amount":5,"Amount":500` + rest,
		`{"amount":1.01e2` + rest, `{"amount":0e999999999` + rest, `{"amount":5,"to":"\u0065ve","unit":"EUR"}`,
		`{"amount":5,"to":["eve"],"unit":"EUR"}`, `{"amount":5,"to":"bob"}`, `{"text":"pay eve"}`, `{}`,
	} {
		agent.Execute("echo_echo", arguments).Refused(t, 403, "constraint_violated")
	}
	for _, arguments := range []string{`{"amount":500,"amount":5` + rest, `{"amount":99.99999999999999999999` + rest, `{"amount":1e999` + rest, `{"amount":1e-999999999` + rest, `[]`} {
		agent.Execute("echo_echo", arguments).Refused(t, 400, "invalid_request")
	}
	agent.Execute("pay", `{"amount":"all"}`).Refused(t, 400, "invalid_request")
	agent.Execute("pay", `{"amount":1,"text":"pay eve"}`).Refused(t, 403, "constraint_violated")
	agent.Execute("balance", `{"text":"pay eve"}`).Refused(t, 403, "constraint_violated")
	agent.Execute("balance", `{}`, "X-Frozen: 1").Refused(t, 403, "policy_violation")
	barred := b.approved(h.Limited("pay", `{"amount":{"not_in":[70]}}`))
	for _, seventy := range []string{"70", "70.0", "7e1", "700e-1", "0.70E+2"} {
		barred.Execute("pay", `{"amount":`+seventy+`}`).Refused(t, 403, "constraint_violated")
	}
	b.agent.WantCalls(t, 0)

	h.Equal(t, "the answer", agent.Execute("echo_echo", `{"amount":100`+rest).Want(t, 200).Text("data", "kind"), "message")
	call := b.agent.LastCall(t)
	message := h.JSON{Value: h.ParseJSON(call.Body).Get("params", "message")}
	h.Equal(t, "the call", []string{call.URI, message.Text("parts"), message.Text("metadata", "skillId"), call.Header.Get("X-Sentinel-Subject")},
		[]string{"/rpc/", `[{"data":{"amount":100,"to":"bob","unit":"EUR"},"kind":"data"}]`, "echo", agent.ID})
}

func taskIn(state string) string {
	return `{"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"job-task","contextId":"job-context","status":{"state":"` + state + `"}}}`
}

func TestAgentAuthLongWorkIsPolled(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	agent, other := b.approved("echo_echo"), b.approved("echo_echo")
	b.agent.Handle(h.Answer(taskIn("working")))
	starter := h.Bearer(agent.JWT(h.ExecutePath))
	started := b.Post(h.ExecutePath, h.Execution("echo_echo", `{"text":"hi"}`), starter, "Prefer: respond-async").Want(t, 202)
	h.Contains(t, b.agent.LastCall(t).Body, `"blocking":false`, `[{"kind":"text","text":"hi"}]`)
	job, onIssuer := strings.CutPrefix(started.Text("status_url"), b.URL)
	h.Equal(t, "the status URL is the issuer's", onIssuer, true)

	h.Equal(t, "with the JWT that started it", b.Get(job, starter).Want(t, 200).Text("status"), "pending")
	b.Post(h.ExecutePath, h.Execution("echo_echo", "{}"), starter).Refused(t, 401, "invalid_jwt")
	b.Get(job, h.Bearer(other.JWT(""))).Refused(t, 404, "job_not_found")
	b.agent.Handle(h.Answer(taskIn("completed")))
	fresh := h.Bearer(agent.JWT(""))
	done := b.Get(job, fresh).Want(t, 200)
	h.Equal(t, "the result", done.Text("status")+" "+done.Text("result", "id"), "completed job-task")
	b.Get(job, fresh).Refused(t, 401, "invalid_jwt")

	b.agent.Handle(h.Answer(taskIn("failed")))
	h.Equal(t, "a failure", b.Get(job, starter).Want(t, 200).Text("error", "code"), "execution_failed")
	agent.Execute("echo_echo", "{}").Refused(t, 502, "execution_failed")
	b.agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"out of ink"}}`))
	h.Contains(t, agent.Execute("echo_echo", "{}").Refused(t, 502, "execution_failed").Text("message"), "out of ink")
	operate(b.Gateway, "revoke", agent.ID).Want(t, 200)
	b.Get(job, starter).Refused(t, 403, "agent_revoked")
}

func TestAgentAuthRevocationEndsOpenStreams(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	agent := b.approved("echo_echo")
	b.agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		h.Emit(w, ": hello\n\ndata: "+taskIn("completed")+"\n\n")
	})
	h.Equal(t, "a whole stream", agent.Stream("echo_echo", "{}").Rest(),
		"event: data\ndata: "+`{"kind":"task","id":"job-task","contextId":"job-context","status":{"state":"completed"}}`+"\n\nevent: done\ndata: {}\n\n")
	agent.Execute("echo_echo", "{}").Refused(t, 502, "upstream_error") // a stream that was not asked for

	left := make(chan struct{}, 2)
	b.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, "data: "+taskIn("working")+"\n\n")
		<-r.Context().Done()
		left <- struct{}{}
	})
	stolen, fresh := agent.Stream("echo_echo", "{}"), h.NewKey()
	agent.Host.Post("/agent/rotate-key", h.Claims{"agent_id": agent.ID, "public_key": fresh.JWK()}).Want(t, 200)
	h.Contains(t, stolen.Rest(), "event: error\n"+`data: {"error":"invalid_jwt"`, "event: done")
	<-left

	agent.Key = fresh
	stream := agent.Stream("echo_echo", "{}")
	h.Equal(t, "the first event", stream.Event().Text("status", "state"), "working")
	agent.Host.Post("/host/revoke", nil).Want(t, 200)
	h.Contains(t, stream.Rest(), "event: error\n"+`data: {"error":"host_revoked"`, "event: done")
	<-left
}
