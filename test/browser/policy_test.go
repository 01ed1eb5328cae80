//go:build browser

package browser

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestThePolicyPagesFitLongNames(t *testing.T) {
	dir, long := t.TempDir(), strings.Repeat("unbroken_", 8)
	h.WriteFile(t, dir, "policy/"+long+".rego", "package authz\nallow if input.caller.verified")
	h.WriteFile(t, dir, "policy/"+long+".yaml", "policies: [{name: "+long+", effect: deny, conditions: {user: ["+long+", "+h.ToJSON(hostile)+"]}}]")
	h.WriteFile(t, dir, "sentinel.yaml", "agents: [{name: "+long[:60]+", url: '"+h.NewAgent(t).URL+`'}]
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security:
  auth: {mode: jwt, schemes: [`+h.NewIssuer(t).Scheme()+`]}
  default_effect: deny
  policy_dir: policy
  policies:
    - {name: finance, priority: 1, effect: allow, conditions: {team: finance}}
    - {name: office, priority: 1, effect: allow, conditions: {team: support, source_ip: {cidr: 10.0.0.0/8}}}`)
	b := newTab(t).open(h.ServeIn(t, dir, nil, "--port", "0").ManagementURL() + "/policy")
	b.typeInto("[name=user]", long+"\r").see("deny by rule", "This assumes that")
	b.eval("document.querySelectorAll('details').forEach(d => d.open = true)")
	b.inspect("policy-long")
	b.click(`a[href="/access"]`).see("Who can reach", "yes if source_ip.cidr", "anyone else (anonymous)").inspect("access")
}
