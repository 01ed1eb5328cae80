package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestRefusalsExplainThemselves(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open+"  policies: [{name: closed, effect: deny}]")
	resp := g.Post(echo, withID(`"abc"`, h.Send("hi"))).Want(t, 403)
	h.Equal(t, "body", resp.Text(), `{"error":{"code":403,"docs_url":"`+g.URL+`/docs/errors/policy_violation",`+
		`"hint":"Policy 'closed' denied this request. Contact admin for access","message":"Request denied by policy",`+
		`"reason":"policy_violation","request_id":"`+requestID(t, resp)+`"},"id":"abc","jsonrpc":"2.0"}`)
	h.Equal(t, "type", resp.Header.Get("Content-Type"), "application/json")
	h.Contains(t, g.Get(strings.TrimPrefix(resp.Text("error", "docs_url"), g.URL)).Want(t, 200).Body, "first that matches")
	h.Lacks(t, g.Post(echo+"message:send", h.Message("hi")).Want(t, 403, "policy_violation").Body, "jsonrpc")
}

func TestOneAuditLinePerRequest(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withJWT(issuer))
	allowed := g.Post(echo, h.RPC("SendMessage", h.Message("private words")), issuer.As("alice\n{}", h.Claims{"teams": "eng"}))
	g.Post(echo+"message:send?access_token=private", "{")
	g.Get(echo + cardPath)
	g.Get("/healthz")
	g.Stop()

	records := g.Records(0)
	h.Equal(t, "lines", len(records), 3)
	h.Equal(t, "level", records[0].Text("level"), "info")
	g.RecordOf(allowed).Want(t, "a2a.method", "POST", "a2a.protocol", "json-rpc", "a2a.target_agent", "echo", "a2a.operation", "message/send")
	records[1].Want(t, "a2a.protocol", "rest", "a2a.status", "block", "a2a.block_reason", "auth_required", "http.response.status_code", "401")
	records[2].Want(t, "a2a.protocol", "agent-card", "a2a.operation", "agent/card", "a2a.status", "allow", "decision", "ALLOW", "a2a.auth.scheme", "none")
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), "private")
}

func TestSamplingAndBodies(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open+`  policies: [{name: no-streams, effect: deny, conditions: {method: message/stream}}]
logging: {audit: {sampling_rate: 0, max_body_log_size: 200}}`)
	g.Post(echo, h.Send("hi")).Want(t, 200)
	g.Post(echo, h.RPC("message/stream", `{"configuration":{"pushNotificationConfig":{"url":"https://hooks.example","token":"hush"}},`+
		`"message":{"parts":[{"text":"words`+strings.Repeat(".", 200)+`tail"}]}}`)).Want(t, 403)
	g.Stop()
	h.Equal(t, "lines", len(g.Records(0)), 1)
	h.Contains(t, g.Stdout.String(), "words")
	h.Lacks(t, g.Stdout.String(), "hush", "tail")
}
