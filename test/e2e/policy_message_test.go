package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// sendsOfData has one send of a data part for each JSON dialect.
func sendsOfData(data map[string]any) []h.Call {
	return h.Sample{ID: "m", Parts: []h.Part{{Kind: "data", Data: data}}, Waits: true}.Sends()
}

func postCall(g *h.Gateway, call h.Call, headers ...string) *h.Response {
	return g.Post(echo+strings.TrimPrefix(call.URI, "/"), call.Body, append(headers, "A2A-Version: "+call.Header.Get("A2A-Version"))...)
}

func TestNoRuleOnAMessageIsDodgedByDialect(t *testing.T) {
	t.Parallel()
	agent, issuer := h.NewAgent(t), h.NewIssuer(t)
	agent.SetCard(oldOnlyCard)
	dir := policyProject(t,
		"sentinel.yaml", fmt.Sprintf("agents: [{name: echo, url: %q, translate: true}]\n", agent.URL)+withMCP+
			"logging: {audit: {max_body_log_size: 4096}}"+limitedJWT(issuer)+"  policy_dir: policy\n",
		"policy/rules.yaml", "policies: [{name: large, effect: deny, conditions: {data: {in_yaml: {above: 100}}}}]",
		"policy/main.rego", `package sentinel.custom
deny contains "by message" if input.request.message.parts[_].data.in_message > 100
deny contains "by params" if input.request.params.message.parts[_].data.in_params > 100`)
	g := h.ServeIn(t, dir, nil, "--port", "0")
	for field, denial := range map[string]string{"in_yaml": "large", "in_message": "by message", "in_params": "by params"} {
		caller := issuer.As(field)
		for _, call := range sendsOfData(map[string]any{field: 101}) {
			h.Contains(t, postCall(g, call, caller).Want(t, 403, "policy_violation").Body, denial)
		}
		for _, call := range sendsOfData(map[string]any{field: 100}) {
			postCall(g, call, caller).Want(t, 200)
		}
	}
	agent.WantCalls(t, 12)

	for _, decoy := range []string{
		`"content":[{"data":{"data":{"in_params":900}}}],"parts":[]`, `"parts":[{"data":{"in_params":1,"data":{"in_params":900}}}]`,
		`"content":[{"text":"hi","data":{"data":{"in_params":900}}}]`,
	} {
		g.Post(echo+"v1/message:send", `{"message":{`+decoy+`}}`, issuer.As("bob")).Want(t, 400, "invalid_request")
	}
	agent.WantCalls(t, 12)

	g.Post(echo+"message:send", `{"message":{"parts":[{"data":{"in_yaml":1e999999999}}]}}`, issuer.As("bob")).Want(t, 400, "invalid_request")

	// The tools read the same bodies, and agree.
	rest := sendsOfData(map[string]any{"in_yaml": "9000"})[1]
	h.WriteFile(t, dir, "call.json", rest.Body)
	h.Run(t, dir, "policy", "eval", "--user", "ann", "--path", rest.URI, "--body", "@call.json").Want(t, 1, `deny by rule "large"`)
	h.Run(t, dir, "policy", "eval", "--user", "ann", "--body", sendsOfData(map[string]any{"in_message": 101})[2].Body).Want(t, 1, "by message")
	h.Run(t, dir, "policy", "eval", "--body", rest.Body).Want(t, 2, "would refuse this request with 400", "give the path")
	h.WriteFile(t, dir, "policy/kind.rego", "package sentinel.custom\ndeny contains \"by kind\" if input.request.params.message.parts[_].kind == \"file\"")
	link := h.Sample{Parts: []h.Part{{Kind: "url", URL: "u"}}}.Sends()[2].Body
	h.Run(t, dir, "policy", "eval", "--user", "ann", "--body", link).Want(t, 2, "depends on the version")
	form := url.Values{"user": {"ann"}, "method": {"tasks/get"}, "body": {rest.Body}, "path": {rest.URI}}
	console := *g
	console.URL = g.ManagementURL()
	h.Contains(t, console.Get("/policy?"+form.Encode()).Want(t, http.StatusOK).Body, `by rule &#34;large&#34;`)

	form = url.Values{"user": {"ann"}, "method": {"tasks/get"}, "body": {link}}
	h.Eventually(t, "the console, which knows the card, agrees with traffic", func() bool {
		return strings.Contains(console.Get("/policy?"+form.Encode()).Body, `sentinel.custom: &#34;by kind`)
	})

	next := policyProject(t, "rules.yaml", "policies: [{name: stricter, effect: deny, conditions: {data: {in_yaml: {above: 99}}}}]",
		"rules_test.yaml", `cases:
  - {name: yaml, expect: deny, rule: stricter, request: {path: "/v1/message:send", body: {message: {content: [{data: {data: {in_yaml: 100}}}]}}}}
  - {name: decoy, expect: deny, reason: one in each part, request: {params: {message: {parts: [{text: hi, data: {in_yaml: 100}}]}}}}
  - {name: json, expect: allow, request: {body: '`+sendsOfData(map[string]any{"in_yaml": 99})[0].Body+`'}}`)
	h.Run(t, next, "policy", "test", ".").Want(t, 0, "3 passed")
	g.Records(28)
	h.WriteFile(t, dir, "audit.log", g.Stdout.String())
	report := h.ParseJSON(h.Run(t, dir, "policy", "diff", "--json", next, "audit.log").Stdout)
	h.Equal(t, "newly denied, newly allowed, unknown", fmt.Sprint(report.Get("newly_denied"), report.Get("newly_allowed"), report.Get("unknown")), "4 8 0")
}
