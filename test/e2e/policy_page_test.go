package e2e

import (
	"net/url"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestThePolicyPageTriesCallsAsTheGatewayWould(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "policy/unread.rego", "package authz\nallow if input.caller.verified", "sentinel.yaml", agentBlock(h.NewAgent(t), "extra_methods: [ping]")+withJWT(h.NewIssuer(t))+`  policy_dir: policy
  policies:
    - {name: free-tier, effect: deny, conditions: {claim: {tier: free}}}
    - {name: no-push, effect: deny, conditions: {method: tasks/pushNotificationConfig/set}}
    - {name: bulk, effect: deny, conditions: {metadata: {bulk: true}}}
mcp: {enabled: true, port: 0}`)
	console := h.ServeIn(t, dir, nil, "--port", "0").Management()
	for query, want := range map[string]string{
		"":                    "before the policy: auth mode jwt refuses a call with no credential",
		"&user=unverified:al": "refuses a credential that it cannot verify",
		"&user=al":            "it has no claims, so no rule on a claim matches",
		"&user=al&claims=" + url.QueryEscape(`{"tier": "free"}`):           "deny by rule &#34;free-tier&#34;",
		"&user=al&params=" + url.QueryEscape(`{"metadata":{"bulk":true}}`): "deny by rule &#34;bulk&#34;",
		"&user=al&claims=free":             "Give the claims as a JSON object",
		"&user=al&permissions=agents.read": "missing permission agents.invoke",
		"&user=al&permissions=none":        "missing permission agents.invoke",
		"&user=al&scopes=agents.read":      "missing permission agents.invoke",
		"&user=al&push=on":                 "deny by rule &#34;no-push&#34;",
		"&user=al&checkers_object=absent":  `role="alert"`,
	} {
		h.Contains(t, console.Get("/policy?method=message/send"+query).Want(t, 200).Body, want)
	}
	h.Contains(t, console.Get("/policy?method=agent/card").Body, `allow">allowed`, "<option>ping</option>")
	h.Contains(t, console.Get("/policy?page=2").Body, "<b>free-tier</b>")
	h.Contains(t, console.Get("/policy?findings").Body, "no decision reads data.authz.allow", "The findings are all in Rego and files")
	h.Run(t, dir, "policy", "eval").Want(t, 0, "no such call gets as far as the policy")
}
