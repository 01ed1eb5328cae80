package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const secretiveConfig = `external_url: ${EXTERNAL_URL}
listen: {host: 0.0.0.0, port: '${PORT}', tls: {cert_file: tls/cert.pem, key_file: tls/key.pem}}
agents:
  - name: billing
    url: &url ${BILLING_URL}
    caller_token: {}
    auth: {oauth2: {token_url: 'https://auth.example.com/token', client_id: gateway, client_secret: '${CLIENT_SECRET}'}}
  - {name: hr, url: 'https://hr.example.com', headers: {Authorization: 'Bearer ${HR_TOKEN}'}, ca_file: ca.pem}
card: {signing_key: keys/card.pem}
security:
  auth:
    mode: jwt
    schemes:
      - jwt: {issuer: '${ISSUER}', audience: sentinel, jwks_file: keys/jwks.json}
      - api_key: {secret: '${PARTNER_KEY}', subject: partner, teams: [finance]}
      - api_key: {subject: from-the-environment}
  delegation: {signing_key: keys/delegation.pem}
  approvals: {notify_url: '${SLACK_URL}', notify_secret: '${NOTIFY_SECRET}'}
  default_effect: deny
  policy_dir: policy
  policies: [{name: finance, effect: allow, conditions: {team: finance}}]
identity:
  signing_key: keys/identity.pem
  session_secret: ${SESSION_SECRET}
  providers: [{name: google, client_id: '${GOOGLE_ID}', client_secret: '${GOOGLE_SECRET}'}]
agent_auth: {enabled: true}
storage: {url: '${DATABASE_URL}', redis_url: '${REDIS_URL}'}
mcp: {enabled: true, auth: {token: '${MCP_TOKEN}'}}
logging: {audit: {signing_key: keys/audit.key}}
`

func TestPolicyToolsNeedNoSecrets(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "sentinel.yaml", secretiveConfig,
		"policy/rules_test.yaml", "cases: [{request: {user: al, teams: finance, agent: billing}, expect: allow}]",
		"audit.log", `{"timestamp":"2026-03-02T09:30:00Z","msg":"audit","attributes":{"a2a.method":"POST","a2a.protocol":"json-rpc","a2a.target_agent":"billing",`+
			`"a2a.auth.subject":"al","a2a.auth.teams":["finance"],"a2a.status":"allow","a2a.operation":"message/send"}}`)
	for _, command := range []string{
		"policy test --strict", "policy lint", "policy diff audit.log", "policy suggest audit.log", "policy compile -o out", "policy eval --agent hr --user al --team finance",
	} {
		h.Run(t, dir, strings.Fields(command)...).Want(t, 0)
	}
	h.Run(t, dir, "access", "billing").Want(t, 0, `key "partner"`, "were not read: DATABASE_URL is not set")
	h.Run(t, dir, "validate").Want(t, 1, "HR_TOKEN is not set", "signing_key")
	h.Run(t, dir, "serve").Want(t, 1, "HR_TOKEN is not set")

	for _, change := range [][3]string{
		{"{team: finance}", "{team: '${TEAM}'}", "security.policies[0].conditions.team: the environment variable TEAM is not set, and the policy's meaning"},
		{"{team: finance}", "{team: finance, user_not: *url}", "user_not: the environment variable BILLING_URL"},
		{"default_effect: deny", "default_effect: ${EFFECT}", "EFFECT is not set"},
		{"subject: partner", "subject: '${PARTNER}'", "PARTNER is not set"},
		{"ca_file: ca.pem", "visibility: team", "needs a team_id"},
		{"policy_dir:", "polcy_dir:", "unknown key"},
	} {
		h.WriteFile(t, dir, "changed.yaml", strings.Replace(secretiveConfig, change[0], change[1], 1))
		h.Run(t, dir, "policy", "lint", "-c", "changed.yaml").Want(t, 2, change[2])
	}

	const keysOnly = "security: {auth: {mode: api-key}, policies: [{name: partners, effect: deny, conditions: {team: partners}}]}\n"
	h.WriteFile(t, dir, "keys.yaml", keysOnly)
	h.Run(t, dir, "policy", "lint", "-c", "keys.yaml").Want(t, 1, "which no caller can have")
	h.WriteFile(t, dir, "keys.yaml", keysOnly+"mcp: {enabled: true, auth: {token: '${MCP_TOKEN}'}}") // so a key with that team can be made
	h.Run(t, dir, "policy", "lint", "-c", "keys.yaml").Want(t, 0)

	team := newPublisher(t)
	team.build("v1", "more.yaml", "policies: [{name: shut, priority: -1, effect: deny, conditions: {agent: hr}}]")
	h.WriteFile(t, dir, "sentinel.yaml", secretiveConfig+
		"bundles: [{name: corp, url: 'http://127.0.0.1:1/corp.tar.gz', headers: {Authorization: '${BUNDLE_TOKEN}'}, public_keys: ['"+team.path("team.pub")+"']}]")
	h.Run(t, dir, "policy", "test").Want(t, 0, `without the bundle "corp", for want of BUNDLE_TOKEN`)
	h.Run(t, dir, "policy", "test", "--strict").Want(t, 1)
	h.Run(t, dir, "policy", "compile", "-o", "out").Want(t, 2, "not complete")
	wantAccess(t, accessRows(t, dir, "hr"), map[string]string{"key partner": "depends finance [bundle]"})
	wantAccess(t, accessRows(t, dir, "hr", "--bundle", "corp="+team.path("v1.tar.gz")), map[string]string{"key partner": "no shut"})
}
