//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// showField is Rego that denies with the field of the input that a header asks for, since a hint is too short for them all.
// It spells the field out, so that it loads only while the input's schema has it.
const showField = `deny contains json.marshal(%[1]s) if input.request.headers.show == %[1]q
`

func TestWhatPolicySeesOfACall(t *testing.T) {
	t.Parallel()
	fields := inputFields(t)
	rego := "package sentinel.custom\n\n"
	for _, field := range fields {
		rego += fmt.Sprintf(showField, field)
	}
	dir, issuer, agent := t.TempDir(), h.NewIssuer(t), h.NewAgent(t)
	h.WriteFile(t, dir, "policy/show.rego", rego)
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`agents: [{name: echo, url: '%s', visibility: team, team_id: eng, owner_email: owner@example.com}]
security: {auth: {mode: jwt, schemes: [%s]}, rate_limit: {enabled: false}, policy_dir: policy}`, agent.URL, issuer.Scheme()))
	g := h.ServeIn(t, dir, nil, "--port", "0")

	seen := facts{}
	for _, field := range fields {
		params := fmt.Sprintf(`{"tenant":"acme","message":{"messageId":%q,"taskId":"t","contextId":"c","role":"ROLE_USER","parts":[{"text":"hi"}]}}`, field)
		answer := g.Post("/", h.RPC("SendMessage", params), issuer.As("ann", annsClaims()), "Show: "+field)
		if answer.Status != http.StatusForbidden {
			t.Errorf("%s is gone: a rule that reads it let the call pass, with status %d", field, answer.Status)
			continue
		}
		hint := answer.Text("error", "hint")
		var value any
		if err := json.NewDecoder(strings.NewReader(strings.TrimPrefix(hint, "Policy denied this request: "))).Decode(&value); err != nil {
			t.Errorf("%s: %v in %s", field, err, hint)
		}
		last := strings.LastIndexByte(field, '.')
		seen.addDocument(field[:last], map[string]any{field[last+1:]: value},
			"issuer", "iss", "exp", "time", "clock", "day", "host", "traceparent", "content-length")
	}
	seen.hold(t, "input.txt")
}

func annsClaims() h.Claims {
	return h.Claims{
		"email": "ann@example.com", "email_verified": true, "teams": []string{"eng"}, "roles": []string{"developer"},
		"scope": "read", "permissions": []string{"agents.invoke", "agents.read"},
	}
}

// inputFields lists each input.GROUP.NAME that the release had.
func inputFields(t *testing.T) []string {
	var lines []string
	if *record {
		described := facts{}
		described.addSchema("input", h.ParseJSON(read(t, "../../../server/policy/input.schema.json")).Value)
		lines = slices.Sorted(maps.Keys(described))
	} else {
		lines = baseline(t, "input.txt")
	}
	return slices.Compact(regexp.MustCompile(`(?m)^input\.\w+\.\w+`).FindAllString(strings.Join(lines, "\n"), -1))
}
