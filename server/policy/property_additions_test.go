package policy

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sentinel/sentinel/server/a2a"
)

func TestPropertyApproveAndContentRulesOnlyAdd(t *testing.T) {
	checkSeeded(t, 25, func(t *rapid.T) {
		rules, text, src := drawPolicy(t)
		without := newEngine(t, src)

		// Each drawn rule is written once as an approve rule, and once as a content rule.
		added, gates, screens := make([]plainRule, 4), "policies:\n", "content_rules:\n"
		for i := range added {
			added[i] = drawRule(t, 100+i, false)
			added[i].allow = false
			var written struct{ Conditions json.RawMessage }
			must(t, json.Unmarshal([]byte(strings.TrimPrefix(added[i].yaml(), "- ")), &written))
			gates += fmt.Sprintf("- {name: %s, effect: approve, approvers: {team: a}, conditions: %s}\n", added[i].name, written.Conditions)
			screens += fmt.Sprintf("- {name: c%s, find: payment_card, action: mask, conditions: %s}\n", added[i].name, written.Conditions)
		}
		src.Folders = []Folder{{Name: "f", Files: map[string][]byte{"a.yaml": []byte(gates + screens)}}}
		engine := newEngine(t, src)

		in := call()
		for range 25 {
			if changeCall(t, in); refusedForItsClaims(t, engine, slices.Concat(rules, added), in) {
				continue
			}
			want, got := decide(t, without, in), decide(t, engine, in)
			var onWebhook []string
			for _, rule := range added {
				asPush := rule.matches(in, string(a2a.CreatePush))
				matches := rule.matches(in, in.Request.Method) || in.Request.CreatesPush && asPush
				if matches && want.Allow && (len(rule.methods) > 0 || a2a.Operation(in.Request.Method).SendsMessage()) {
					want.Gates = append(want.Gates, Gate{Rule: rule.name, Teams: []string{"a"}})
				}
				if matches && want.Allow {
					want.ContentRules = append(want.ContentRules, "c"+rule.name)
				}
				if matches || asPush {
					onWebhook = append(onWebhook, "c"+rule.name)
				}
			}
			if want.Content, want.planBytes = got.Content, got.planBytes; !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, want %+v\n%+v\n%+v\n%s%s", got, want, in, in.Caller, text, gates)
			}

			// With no names stored, the facts alone must bring back the same rules.
			facts := readWebhookFacts(engine.WebhookFacts(in, &Decision{}))
			plan, _, err := engine.planNotification(context.Background(), facts.input(in.Agent, in.Request.Time))
			if err != nil {
				t.Fatal(err)
			}
			var applied []string
			if plan != nil {
				applied = treatments(t, plan.Answers)
			}
			inDoubt := slices.ContainsFunc(slices.Collect(maps.Values(in.Caller.Claims)), func(claim any) bool { _, is := claim.(map[string]any); return is })
			lacking := slices.ContainsFunc(onWebhook, func(name string) bool { return !slices.Contains(applied, name) })
			if lacking || !inDoubt && len(applied) > len(onWebhook) {
				t.Fatalf("a notification has the rules %v, want %v\n%+v\n%+v\n%s", applied, onWebhook, facts, in, screens)
			}
		}
	})
}
