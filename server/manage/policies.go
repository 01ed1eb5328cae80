package manage

import (
	"context"
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/policy/lint"
	"github.com/sentinel/sentinel/server/policy/trial"
	"github.com/sentinel/sentinel/server/refusal"
)

// Rule is a YAML rule that is in force.
type Rule struct {
	Name       string              `json:"name"`
	Priority   int                 `json:"priority"`
	Effect     string              `json:"effect"`
	Shadow     bool                `json:"shadow" jsonschema:"Whether it only records what it would do"`
	Conditions []string            `json:"conditions" jsonschema:"All must hold; with none, every call matches"`
	Position   yamldoc.Position    `json:"position"`
	Approvers  *compiler.Approvers `json:"approvers,omitempty" jsonschema:"Who may approve, if the effect is approve"`
}

func ruleOf(rule compiler.Rule) Rule {
	shown := Rule{rule.Name, rule.Priority, string(rule.Effect), rule.Shadow, conditionsOf(rule.Conditions), rule.Position, nil}
	if rule.Effect == compiler.Approve {
		shown.Approvers = &rule.Approvers
	}
	return shown
}

func conditionsOf(conditions []compiler.Condition) []string {
	shown := make([]string, len(conditions))
	for i, condition := range conditions {
		shown[i] = condition.String()
	}
	return shown
}

// ContentRule is a content rule that is in force.
type ContentRule struct {
	Name            string           `json:"name"`
	Find            []string         `json:"find"`
	In              []string         `json:"in"`
	Action          string           `json:"action"`
	UnreadableFiles string           `json:"unreadable_files"`
	Shadow          bool             `json:"shadow"`
	Conditions      []string         `json:"conditions"`
	Position        yamldoc.Position `json:"position"`
}

// PolicyList is the policy that is in force.
type PolicyList struct {
	Revision      string         `json:"revision"`
	DefaultEffect string         `json:"default_effect"`
	Policies      []Rule         `json:"policies" jsonschema:"In the order in which they are tried"`
	RegoFiles     []string       `json:"rego_files" jsonschema:"The operator's own Rego, which may deny as well"`
	Findings      []lint.Finding `json:"findings" jsonschema:"What can have no effect, and other mistakes"`
	ContentRules  []ContentRule  `json:"content_rules" jsonschema:"Every one whose conditions hold applies"`
}

// Policies lists the rules of the configuration, the policy folder and the bundles.
func (m *Manager) Policies() (PolicyList, error) {
	state := m.State()
	if state.Policy == nil {
		return PolicyList{}, refusal.New(refusal.PolicyNotReady)
	}
	list := PolicyList{state.Policy.Revision(), state.Config.Security.DefaultEffect, []Rule{}, []string{}, m.findingsOf(context.Background(), state), []ContentRule{}}
	for _, rule := range state.Policy.Rules() {
		list.Policies = append(list.Policies, ruleOf(rule))
	}
	for _, rule := range state.Policy.ContentRules() {
		list.ContentRules = append(list.ContentRules, ContentRule{
			rule.Name, rule.Find, rule.In(), string(rule.Action), string(rule.UnreadableFiles), rule.Shadow, conditionsOf(rule.Conditions), rule.Position,
		})
	}
	for _, module := range state.Policy.CustomModules() {
		list.RegoFiles = append(list.RegoFiles, module.Package.Location.File)
	}
	return list, nil
}

// Evaluate decides a described call to a configured or a registered agent. Nothing is forwarded, counted or recorded.
func (m *Manager) Evaluate(ctx context.Context, request trial.Request) (*trial.Result, error) {
	state := m.State()
	if state.Policy == nil {
		return nil, refusal.New(refusal.PolicyNotReady)
	}
	if request.Agent == "" {
		if request.Agent = state.Config.DefaultAgent(); request.Agent == "" {
			return nil, refusal.Hinted(refusal.InvalidRequest, "Name an agent: there is no default one")
		}
	}
	agent, err := state.served(request.Agent)
	if err != nil {
		return nil, err
	}
	request.Agent = agent.Config.Name
	result, err := trial.Run(ctx, state.Policy, append([]config.Agent{withVersion(agent)}, state.Config.Agents...), &request)
	if err != nil {
		return nil, refusal.Hinted(refusal.InvalidRequest, "%s", cut(err.Error(), longText))
	}
	return result, nil
}

// withVersion is the agent's configuration, with what its card says about the version in which it gets a translated call.
func withVersion(agent *agents.Agent) config.Agent {
	cfg := agent.Config
	own := protocol.InterfacesOf(cfg.Dialect, agent.Card(a2a.V1), agent.Card(a2a.V03))
	switch {
	case len(own) == 0:
	case slices.ContainsFunc(own, func(offered protocol.Interface) bool { return offered.Version != own[0].Version }):
		cfg.Translate = false // each caller is served in its own version
	default:
		cfg.Dialect = string(own[0].Version)
	}
	return cfg
}
