//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const audited = `external_url: http://127.0.0.1:%[1]s
listen: {port: %[1]s, trusted_proxies: [127.0.0.1]}
agents: [{name: echo, url: '%[2]s'}]
agent_auth: {enabled: true}
logging: {audit: {max_body_log_size: 1000}}
security:
  auth: {mode: jwt, caller_header: X-End-User, schemes: [%[3]s]}
  replay: {nonce_policy: warn}
  push: {allowed_domains: [127.0.0.1], require_https: false}
  rate_limit: {enabled: false}
  policies:
    - {name: trial, priority: 1, effect: deny, mode: shadow, conditions: {method: message/stream}}
    - {name: no-bots, priority: 2, effect: deny, conditions: {header: {User-Agent: bot}}}
` + withMCP

// auditedCalls makes calls that between them give every field of an audit line, and returns their lines by a name for each.
func auditedCalls(t *testing.T) map[string]h.Record {
	dir, issuer, agent := t.TempDir(), h.NewIssuer(t), h.NewAgent(t)
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(audited, h.FreePort(t), agent.URL, issuer.Scheme()))
	g, ann := h.ServeIn(t, dir, nil), issuer.As("ann", annsClaims())
	pushing := h.RPC("message/send", `{"message":{"messageId":"m","parts":[]},"configuration":{"pushNotificationConfig":{"url":"`+h.NewWebhook(t).URL+`"}}}`)
	answers := map[string]*h.Response{
		"allowed":   g.Post("/", pushing, ann, "X-End-User: bea").Want(t, 200),
		"replayed":  g.Post("/", pushing, ann, "X-End-User: bea").Want(t, 200),
		"denied":    g.Post("/", h.Send("hi"), ann, "User-Agent: bot").Want(t, 403),
		"anonymous": g.Post("/", h.Send("hi")).Want(t, 401),
	}

	calling := g.NewHost().Register("echo_echo")
	g.Management().Post("/agent-auth/approve", `{"subject":"`+calling.Code+`"}`, h.Bearer(mcpToken)).Want(t, 200)
	answers["executed"] = calling.Execute("echo_echo", `{"text":"hi"}`).Want(t, 200)

	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		h.Emit(w, `data: {"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"m","role":"agent","parts":[]}}`+"\n\n")
	})
	answers["streamed"] = g.Post("/", h.RPC("message/stream", h.Message("hi")), ann).Want(t, 200)
	agent.Handle(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	answers["failed"] = g.Post("/", h.Send("hi"), ann).Want(t, 502)

	lines := map[string]h.Record{}
	for name, answer := range answers {
		lines[name] = g.RecordOf(answer)
	}
	return lines
}

func TestAuditFields(t *testing.T) {
	t.Parallel()
	written := facts{}
	for name, line := range auditedCalls(t) {
		varying := []string{"timestamp", "trace_id", "span_id", "duration_ms", "a2a.start_time", "a2a.policy.revision", "a2a.request.body", "a2a.auth.issuer", "a2a.auth.calling_agent", "reason"}
		if name == "executed" {
			varying = append(varying, "a2a.auth.subject")
		}
		written.addDocument(name, line.Value, varying...)
	}
	for _, limit := range []string{
		"security: {rate_limit: {ip: {per_ip: 1, burst: 1}}}", "security: {rate_limit: {user: {per_user: 1, burst: 1}}}",
		"security: {rate_limit: {per_agent: 1}}", "listen: {global_rate_limit: 1}",
	} {
		g := h.Serve(t, "agents: [{name: echo, url: '"+h.NewAgent(t).URL+"'}]\n"+limit)
		g.Post("/", h.Send("hi"), h.Bearer("ann")).Want(t, 200)
		state, _ := g.RecordOf(g.Post("/", h.Send("hi"), h.Bearer("ann"))).Get("rate_limit_state").(map[string]any)
		for key, value := range state {
			written.add("limited.rate_limit_state."+key, "is", typeOf(value))
		}
	}
	written.hold(t, "audit.txt")
}
