package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy"
)

// checkAgents also reports a name that may be a registered agent's. It cannot be told from one that a rename has left behind.
func (l *linter) checkAgents(rule compiler.Rule) {
	namesUnknown := func(condition compiler.Condition) bool {
		agent, _ := condition.(compiler.Agent)
		return slices.ContainsFunc(agent.Names, l.isNoAgent)
	}
	if !slices.ContainsFunc(rule.Conditions, namesUnknown) {
		return
	}
	for _, problem := range (compiler.Rules{rule}).UnknownAgents(l.agentNames) {
		l.report(UnknownAgent, rule.Name, problem.Position, "%s", problem.Message)
	}
}

func (l *linter) isNoAgent(name string) bool {
	return l.cfg != nil && !slices.Contains(l.agentNames, name)
}

// guardsRegistry reports whether Rego speaks of registering, where an agent that does not exist yet is the point.
func guardsRegistry(rule *ast.Rule) (found bool) {
	ast.WalkTerms(rule.Body, func(term *ast.Term) bool {
		found = found || term.Equal(ast.StringTerm(policy.CreateAgent)) || term.Equal(ast.StringTerm(policy.RegistryProtocol))
		return found
	})
	return found
}
