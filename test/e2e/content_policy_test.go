package e2e

import (
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	testCard = "4111 1111 1111 1111"

	screeningRules = `policies:
  - {name: slow-down, effect: approve, approvers: {team: leads}, conditions: {header: {X-Tag: wait}}}
content_rules:
  - {name: cards, find: payment_card, action: mask}
  - {name: names, find: codename, action: deny, in: requests}
  - {name: mail, find: email, action: flag}
detectors:
  - {name: codename, words: [bluebird]}
`
	screeningRego = `package sentinel.custom
deny contains "an account number" if input.findings[_].detector == "iban"
deny_answer contains "a promise" if contains(input.answer.text, "guarantee")
`
)

func TestContentPolicyIsTriedAndTested(t *testing.T) {
	t.Parallel()
	const cases = `cases:
  - {name: waits, request: {headers: {X-Tag: wait}}, expect: approve, rule: slow-down}
  - {name: masks, request: {text: "pay ` + testCard + `", answer: "paid ` + testCard + `"}, expect: allow, masked_text: "pay [payment_card]", masked_answer: "paid [payment_card]"}
  - {name: denies before it waits, request: {text: a bluebird, headers: {X-Tag: wait}}, expect: deny, rule: names, reason: codename}
  - {name: flags, request: {text: a@example.com}, expect: allow, found_by: [mail], masked_text: a@example.com}
  - {name: findings, request: {text: GB82 WEST 1234 5698 7654 32}, expect: deny, reason: account number}
  - {name: a checker, request: {text: hi, checkers_object: [guard]}, expect: deny, rule: injections}
  - name: a real answer
    request: {method: tasks/get, answer_body: {id: t, status: {state: completed}, artifacts: [{parts: [{text: I guarantee it}]}]}}
    expect: deny
    rule: sentinel.custom
`
	dir := policyProject(t, "policy/rules.yaml", screeningRules, "policy/custom.rego", screeningRego, "policy/rules_test.yaml", cases,
		"policy/guard.yaml", "content_rules: [{name: injections, find: guard, action: deny}]",
		"sentinel.yaml", open+"  policy_dir: policy\n")
	h.Run(t, dir, "policy", "test", "--strict", "policy").Want(t, 0, "7 passed, 0 failed")
	h.Run(t, dir, "policy", "lint", "policy").Want(t, 1, `no detector or checker is named "guard"`, "rules: 5, findings: 1")
	h.Run(t, dir, "validate").Want(t, 1, `guard.yaml:1:42`, `no detector or checker is named "guard"`)

	eval := func(flags ...string) h.Result {
		return h.Run(t, dir, append([]string{"policy", "eval", "policy"}, flags...)...)
	}
	eval("--header", "X-Tag: wait", "--text", "pay "+testCard).Want(t, 0,
		`wait for approval under rule "slow-down" (team: [leads]), then allow by default`, `rule "cards": mask 1 payment_card in message.text`, `the agent gets "pay [payment_card]"`)
	eval("--text", "bluebird").Want(t, 1, `deny by content rule "names": the request has codename in message.text (policy/rules.yaml:5:5)`)
	eval("--answer", "I guarantee it").Want(t, 1, "the answer is withheld: a promise")
	eval("--answer-body", `{"message":{"parts":[{"data":{"card":"`+testCard+`"}}]}}`).Want(t, 0, `\"card\":\"[payment_card]\"`)
	eval("--answer-body", `{"no":"A2A"}`).Want(t, 1, "is not valid A2A")
	eval("--checker-objects", "guardd").Want(t, 2, `did you mean "guard"`)

	h.Run(t, dir, "policy", "compile", "policy", "-o", "out").Want(t, 0)
	input := h.WriteFile(t, dir, "input.json", h.ParseJSON(eval("--header", "X-Tag: wait", "--json").Stdout).Text("input"))
	stock := h.ParseJSON((&publisher{t, dir}).opa("eval", "-f", "raw", "-d", "out", "-i", input, "data.sentinel.decision").Want(t, 0).Stdout)
	h.Equal(t, "stock OPA's gate and treatment", stock.Text("gates", 0, "name")+stock.Text("content", "answers", "payment_card"), `slow-down[["cards","mask",false]]`)

	wrong := strings.NewReplacer("expect: approve", "expect: allow", "pay [payment_card]", "pay", "[mail]", "[]", "[guard]", "[]").Replace(cases)
	h.WriteFile(t, dir, "policy/rules_test.yaml", wrong+"  - {name: hears, request: {answer: hi}, expect: allow, masked_answer: ho}\n")
	h.Run(t, dir, "policy", "test", "policy").Want(t, 1, "expected allow, got wait for approval", `expected the agent to get "pay", got "pay [payment_card]"`,
		`expected findings by [], got them by ["mail"]`, `expected the caller to get "ho", got "hi"`, `no case reached the rule "injections"`, "3 passed, 5 failed")
}

func TestContentPolicyShipsInABundle(t *testing.T) {
	t.Parallel()
	team, agent := newPublisher(t), h.NewAgent(t)
	source := newBundleServer(t, team.build("v1", "screening.yaml", screeningRules, "custom.rego", screeningRego))
	g := h.Serve(t, agentBlock(agent)+withMCP+open+`  approvals: {wait: 1ms}
  detectors: [{name: own, words: [hush-hush]}]
  content_rules: [{name: local, find: [codename, own], action: mask, in: answers}]
bundles:
`+source.entry("team", team.path("team.pub")))
	answer := func(text string) {
		agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"a","role":"agent","parts":[{"kind":"text","text":"` + text + `"}]}}`))
	}
	wantInForce := func(g *h.Gateway) {
		answer("a bluebird")
		h.Contains(t, g.Post(echo, h.Send("pay "+testCard)).Want(t, 200).Body, "a [codename]")
		h.Contains(t, agent.LastCall(t).Body, "pay [payment_card]")
		g.Post(echo, h.Send("a bluebird")).Want(t, 403, "content_blocked")
		g.Post(echo, h.Send("GB82 WEST 1234 5698 7654 32")).Want(t, 403, "policy_violation")
		answer("I guarantee it")
		withheld := g.Post(echo, h.Send("hi")).Want(t, 403, "content_blocked")
		h.Contains(t, withheld.Body, "a promise")
		g.RecordOf(withheld).Want(t, "a2a.status", "block")
		g.RecordOf(sendTagged(g, "wait").Want(t, 403, "approval_pending"))
	}
	wantInForce(g)

	page := managementOf(g).Get("/policy?"+url.Values{
		"agent": {"echo"}, "method": {"message/send"}, "headers": {"X-Tag: wait"}, "text": {"<b>" + testCard}, "answer": {"a bluebird"},
	}.Encode()).Want(t, 200).Body
	h.Contains(t, page, "by team: [leads]", "payment_card in requests and answers", "_screens contains", ">waits<", "<pre>&lt;b&gt;[payment_card]</pre>", "<pre>a [codename]</pre>")
	session := openMCP(t, g)
	listed, configured := session.call("list_policies", "{}"), session.read("sentinel://config").Text()
	h.Equal(t, "the listed rules", listed.Text("policies", 1, "approvers", "teams")+listed.Text("content_rules", 0, "find"), `["leads"]["codename","own"]`)
	h.Contains(t, session.call("evaluate_policy", `{"answer":"a bluebird"}`).Text("answer", "text"), "a [codename]")
	h.Contains(t, configured, `"detectors":["own"]`)
	h.Lacks(t, page+configured+listed.Text(), "hush-hush")

	h.WriteFile(t, team.dir, "audit.log", g.Stdout.String())
	team.folder("next", "rules.yaml", "policies: [{name: all, effect: approve, approvers: {user: ann}}]\ncontent_rules: [{name: names, find: email, action: deny}]")
	team.run("policy", "diff", "next", "audit.log").Want(t, 1, `newly waiting for approval under "all"`, `would mask or deny: ["names"]`, "0 newly denied, 0 newly allowed")
	team.folder("none", "rules.yaml", "policies: []")
	team.run("policy", "diff", "none", "audit.log").Want(t, 1, "1 no longer waiting for approval", "3 newly allowed")

	source.serve(nil)
	wantInForce(restarted(t, g))
}
