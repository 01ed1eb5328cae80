package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// accessRows has, for each caller, the answer for message/send, its rule and what it depends on.
func accessRows(t *testing.T, dir string, args ...string) map[string]string {
	t.Helper()
	report, rows := h.ParseJSON(h.Run(t, dir, append([]string{"access", "--json"}, args...)...).Want(t, 0).Stdout), map[string]string{}
	callers, _ := report.Get("callers").([]any)
	words := func(values ...any) string {
		return strings.Join(strings.Fields(strings.ReplaceAll(fmt.Sprintln(values...), "<nil>", "")), " ")
	}
	for _, caller := range callers {
		row := h.JSON{Value: caller}
		rows[words(row.Get("kind"), row.Get("name"), row.Get("via"))] = words(row.Get("access"), row.Get("outcomes", 0, "rule"), row.Get("outcomes", 0, "depends_on"))
	}
	return rows
}

func wantAccess(t *testing.T, rows map[string]string, want map[string]string) {
	t.Helper()
	for who, answer := range want {
		h.Equal(t, who, rows[who], answer)
	}
}

const accessConfig = `external_url: https://gateway.example.com
agents:
  - {name: billing, url: 'https://billing.example.com'}
  - {name: payroll, url: 'https://payroll.example.com', visibility: team, team_id: hr}
  - {name: planner, url: 'https://planner.example.com', caller_token: {}, may_call: [billing]}
security:
  default_effect: deny
  policy_dir: policy
  auth:
    mode: jwt
    schemes:
      - jwt: {issuer: 'https://auth.example.com', audience: sentinel}
      - api_key: {secret: '${REPORTS_KEY}', subject: reports, teams: [finance]}
      - api_key: {secret: '${READER_KEY}', subject: reader, teams: [finance], permissions: [agents.read]}
  policies:
    - {name: leavers, effect: deny, conditions: {user: mallory}}
    - {name: no-relay, effect: deny, conditions: {via: planner, team: ops}}
    - {name: no-mfa, effect: deny, conditions: {team: finance, claim: {mfa: false}}}
    - {name: finance, effect: allow, conditions: {team: finance, agent: billing}}
    - {name: ops, effect: allow, conditions: {team: ops}}
    - {name: office, effect: allow, conditions: {team: support, source_ip: {cidr: 10.0.0.0/8}, time: {within: 09:00-17:00}}}
    - {name: interns, effect: allow, conditions: {team: [interns, sales, night]}}
    - {name: sign-off, effect: approve, approvers: {team: finance}, conditions: {team: [interns, support]}}
    - {name: trial, effect: deny, mode: shadow}
`

func TestAccessSaysWhoCanReachAnAgent(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "sentinel.yaml", accessConfig, "policy/data.json", `{"banned": ["eve"]}`, "policy/custom.rego", `package sentinel.custom
deny contains "banned" if input.caller.subject in data.banned
deny contains "refund" if {
	"sales" in input.caller.teams
	contains(input.request.text, "refund")
}
deny contains "late" if {
	"night" in input.caller.teams
	time.clock(time.now_ns())[0] < 25
}`)
	wantAccess(t, accessRows(t, dir, "billing"), map[string]string{
		"team ops": "yes ops", "team ops planner": "no no-relay", "team hr": "no", "team interns": "approval interns",
		"team finance": "depends finance [claims]", "team support": "depends [address time]",
		"team sales": "depends interns [content]", "team night": "depends interns [time]",
		"user mallory": "no leavers", "user eve": "no sentinel.custom", "role viewer": "no", "role developer": "depends [team]",
		"key reports": "yes finance", "key reader": "no", "verified": "no", "anonymous": "no", "unverified": "",
	})
	wantAccess(t, accessRows(t, dir, "payroll"), map[string]string{"team ops": "depends [role team]", "team finance": "no", "key reports": "no"})
	h.Run(t, dir, "access", "billing").Want(t, 0, `by rule "ops" (sentinel.yaml:20:7)`, "approval if source_ip.cidr: [10.0.0.0/8] and time.within",
		"missing permission agents.invoke", "no if the Rego in ", "policy/custom.rego denies it", "anyone else (anonymous)", "were not read: there is no database here")
	h.Run(t, dir, "access", "biling").Want(t, 2, `did you mean "billing"`)
	if _, err := os.Stat(filepath.Join(dir, ".sentinel")); err == nil {
		t.Error("a database was made")
	}

	h.WriteFile(t, dir, "policy/custom.rego", "package sentinel.custom\ndeny contains 1 if not endswith(input.caller.email, \"@example.com\")")
	wantAccess(t, accessRows(t, dir, "billing"), map[string]string{"team ops": "depends ops [caller.email]", "key reports": "no sentinel.custom"})
	h.WriteFile(t, dir, "open.yaml", `agents: [{name: a, url: 'http://127.0.0.1:1'}]
security: {auth: {mode: passthrough}, content_rules: [{name: cards, find: payment_card, action: deny, conditions: {user: bob}}]}`)
	wantAccess(t, accessRows(t, dir, "a", "-c", "open.yaml"), map[string]string{"unverified": "yes", "anonymous": "yes", "user unverified:bob": "depends [content]", "verified": ""})
}

func TestAccessNamesWhatElseACredentialNeeds(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+"  - {name: diary, url: '"+agent.URL+"', visibility: private, owner_email: ann@example.com}"+withJWT(issuer)+`  default_effect: deny
  policies:
    - {name: root, effect: allow, conditions: {user: root, agent: diary}}
    - {name: ops, effect: allow, conditions: {claim: {groups: [ops]}, agent: echo}}
    - {name: day, effect: allow, conditions: {team: day, time: {within: 09:00-17:00}, agent: echo}}
    - {name: large, effect: approve, approvers: {team: day}, conditions: {team: day, data: {amount: {above: 5}}}}
`)
	g.Post("/agents/diary/", h.Send("hi"), issuer.As("root", h.Claims{"roles": []string{"admin"}})).Want(t, 200)
	wantAccess(t, accessRows(t, g.Dir, "diary"), map[string]string{
		"user root": "depends [role]", "role admin": "depends [user]", "role developer": "no", "user ann@example.com": "no", "team day": "no",
	})
	h.Run(t, g.Dir, "access", "diary").Want(t, 0, `yes with the permission agents.admin (role "admin"), by "root"`, `yes as the user "root", by "root"`)

	wantAccess(t, accessRows(t, g.Dir, "echo"), map[string]string{"user root": "depends [claims team]"})
	text := h.Run(t, g.Dir, "access", "echo").Want(t, 0, `in the team "day", it depends on claims, content, time`).Stdout
	if gate := strings.Index(text, "approval in place of a yes if data.amount"); gate < 0 || gate > strings.Index(text, "yes if time.within") {
		t.Errorf("the approve rule does not come before the yes:\n%s", text)
	}
}

// storedCallers starts a gateway with a directory, a stored key and a block.
func storedCallers(t *testing.T) *h.Gateway {
	t.Helper()
	g, _ := serveEcho(t, withJWT(h.NewIssuer(t))+`  default_effect: deny
  rbac: {default_permissions: []}
  policies: [{name: engineers, effect: allow, conditions: {team: eng}}]
external_url: http://localhost:1
identity: {dev: true}
mcp: {enabled: true, port: `+h.FreePort(t)+`, auth: {token: `+mcpToken+`}}`)
	for _, command := range []string{
		"identity workspace add --slug eng", "identity workspace add --slug empty",
		"identity member add --workspace eng --email ann@example.com --role owner", "identity member add --workspace eng --email bob@example.com --role editor",
		"keys create --subject partner --team eng --permission agents.invoke", "block --user bob@example.com",
	} {
		h.Run(t, g.Dir, strings.Fields(command)...).Want(t, 0)
	}
	return g
}

func TestAccessReadsTheDirectoryKeysAndBlocks(t *testing.T) {
	t.Parallel()
	g := storedCallers(t)
	want := map[string]string{
		"user ann@example.com": "yes engineers", "user bob@example.com": "no", "key partner": "yes engineers", "team eng": "depends engineers [role]", "team empty": "no",
	}
	wantAccess(t, accessRows(t, g.Dir, "echo"), want)

	locked := g.Management().Get("/access").Want(t, 200).Body
	h.Contains(t, locked, "team &#34;eng&#34;", "Sign in to see API keys, the directory and blocks")
	h.Lacks(t, locked, "partner", "@example.com")
	console := signInToConsole(t, g)
	h.Contains(t, console.Get("/access?agent=echo&page=9").Want(t, 200).Body, "key &#34;partner&#34;", "(owner in eng)", "a block names the user")
	h.Lacks(t, console.Get("/access").Body, "Sign in to see")
	h.Contains(t, console.Get("/access?agent=none").Body, "none is called")
	h.Contains(t, console.Get("/policy?method=message/send&user=bob@example.com&teams=eng&roles=developer").Body, "a block names the user", `/access"`)

	g.Stop()
	wantAccess(t, accessRows(t, g.Dir, "echo"), want)
}

func TestABlockReachesAKeyOfTheFileAndAccessSaysSo(t *testing.T) {
	t.Parallel()
	const reports, reader = "the-key-of-the-reports", "the-key-of-the-reader"
	g, _ := serveEcho(t, `mcp: {enabled: true, port: `+h.FreePort(t)+`, auth: {token: `+mcpToken+`}}
security:
  auth: {mode: api-key, schemes: [{api_key: {secret: `+reports+`, subject: reports}}, {api_key: {secret: `+reader+`, subject: reader}}]}
  policies: [{name: everyone, effect: allow}]
`)
	h.Run(t, g.Dir, "block", "--key", "config:reports").Want(t, 0)
	g.Post(echo, h.Send("hi"), h.Bearer(reports)).Want(t, 403, "blocked")
	g.Post(echo, h.Send("hi"), h.Bearer(reader)).Want(t, 200)
	wantAccess(t, accessRows(t, g.Dir, "echo"), map[string]string{"key reports": "no", "key reader": "yes everyone"})
}
