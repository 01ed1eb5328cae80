package manage

import (
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// RuleSource is a rule as it was written, and as it runs.
type RuleSource struct {
	Rule
	Rank       int // from 1
	YAML, Rego string
	// Finds says what a content rule looks for, and where. Its Effect is its action.
	Finds string
}

// RegoSource is a file of the operator's own Rego.
type RegoSource struct{ File, Text string }

// Sources is the policy in force, to read.
type Sources struct {
	Revision, DefaultEffect string
	Rules                   []RuleSource
	Rego                    []RegoSource
}

// PolicySources returns the rules in the order in which they are tried, and then the content rules.
func (m *Manager) PolicySources() (Sources, error) {
	state := m.State()
	if state.Policy == nil {
		return Sources{}, refusal.New(refusal.PolicyNotReady)
	}
	sources := Sources{Revision: state.Policy.Revision(), DefaultEffect: state.Config.Security.DefaultEffect}
	for rank, rule := range state.Policy.Rules() {
		sources.Rules = append(sources.Rules, RuleSource{ruleOf(rule), rank + 1, rule.YAML, state.Policy.RegoOf(rank), ""})
	}
	for _, rule := range state.Policy.ContentRules() {
		shown := Rule{Name: rule.Name, Effect: string(rule.Action), Shadow: rule.Shadow, Conditions: conditionsOf(rule.Conditions), Position: rule.Position}
		finds, rank := strings.Join(rule.Find, ", ")+" in "+strings.Join(rule.In(), " and "), len(sources.Rules)
		sources.Rules = append(sources.Rules, RuleSource{shown, rank + 1, rule.YAML, state.Policy.RegoOf(rank), finds})
	}
	for file, text := range state.Policy.CustomSources() {
		sources.Rego = append(sources.Rego, RegoSource{file, text})
	}
	return sources, nil
}
