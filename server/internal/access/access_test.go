package access

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func randomQuestion(t *testing.T, random *rand.Rand) (Question, string) {
	t.Helper()
	pick := func(options ...string) string { return options[random.IntN(len(options))] }
	text := fmt.Sprintf(`agents: [{name: a, url: 'https://a.example.com', %s}]
security:
  default_effect: %s
  rbac: {default_permissions: %s}
  auth: {mode: jwt, schemes: [{jwt: {issuer: 'https://auth.example.com', audience: api}}]}
  policies:
`, pick("visibility: public", "visibility: team, team_id: red", "visibility: private, owner_email: ann@example.com"),
		pick("allow", "deny", "deny"), pick("[]", "[agents.invoke]"))
	for i := range 4 {
		text += fmt.Sprintf("    - {name: r%d, effect: %s, conditions: {%s%s%sagent: a}}\n", i, pick("allow", "allow", "deny"),
			pick("", "", "user: root, ", "user: ann@example.com, ", "user_not: root, "),
			pick("", "team: red, ", "team: blue, ", "team_not: blue, "), pick("", "", "source_ip: {cidr: 10.0.0.0/8}, "))
	}
	rego := "package sentinel.custom\ndeny contains 1 if " + pick("false", `"lead" in input.caller.roles`, `not "lead" in input.caller.roles`,
		`not "blue" in input.caller.teams`, `input.request.source_ip == "10.0.0.1"`)
	cfg, err := config.Parse("sentinel.yaml", []byte(text), func(string) (string, bool) { return "", false })
	if err != nil {
		t.Fatal(err)
	}
	source := policy.SourceOf(cfg)
	source.Folders = []policy.Folder{{Name: "f", Files: map[string][]byte{"a.rego": []byte(rego)}}}
	engine, err := policy.New(t.Context(), source)
	if err != nil {
		t.Fatal(err)
	}
	return Question{Config: cfg, Engine: engine, Agent: cfg.Agents[0]}, text + rego
}

// callers lists every combination of the names that a random question can have.
func callers() (all []auth.Caller) {
	for _, user := range []string{"other", "root", "ann@example.com"} {
		for _, teams := range []string{"", "red", "blue", "red blue"} {
			for _, roles := range []string{"", "lead", "developer", "admin", "developer lead", "admin lead"} {
				caller := callerNamed(user)
				caller.Scheme, caller.Verified, caller.Teams, caller.Roles = auth.SchemeBearer, true, strings.Fields(teams), strings.Fields(roles)
				all = append(all, caller)
			}
		}
	}
	return all
}

// speaksFor reports whether a row's yes or no must hold for a caller.
func speaksFor(row Row, caller *auth.Caller) bool {
	switch row.Kind {
	case User:
		return caller.Subject == row.Name
	case Team:
		return caller.Subject == "other" && slices.Equal(caller.Teams, []string{row.Name})
	case Role:
		return slices.Equal(caller.Roles, []string{row.Name}) && (row.Access == No || caller.Subject == "other")
	default:
		return false
	}
}

func TestYesAndNoAgreeWithTheEngine(t *testing.T) {
	random, checked := rand.New(rand.NewPCG(1, 2)), map[Answer]int{}
	for range 20 {
		q, text := randomQuestion(t, random)
		report, err := Ask(t.Context(), q)
		if err != nil {
			t.Fatal(err)
		}
		for _, caller := range callers() {
			for _, address := range []string{"10.0.0.1", "192.0.2.1"} {
				request := policy.Request{Method: "message/send", Protocol: "json-rpc", SourceIP: netip.MustParseAddr(address), Time: time.Unix(0, 0)}
				decision, err := q.Engine.Decide(t.Context(), &policy.Input{Caller: &caller, Agent: policy.AgentOf(&q.Agent), Request: request})
				if err != nil {
					t.Fatal(err)
				}
				for _, row := range report.Rows {
					if row.Access == Depends || !speaksFor(row, &caller) {
						continue
					}
					if checked[row.Access]++; decision.Allow != (row.Access == Yes) {
						t.Fatalf("%s is %s, but %s in %q with %q from %s gets %+v under\n%s", row.Title(), row.Access, caller.Subject, caller.Teams, caller.Roles, address, decision, text)
					}
				}
			}
		}
	}
	if checked[Yes] == 0 || checked[No] == 0 {
		t.Errorf("compared only %v", checked)
	}
}
