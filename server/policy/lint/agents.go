package lint

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy"
)

// minTypoLength keeps short names, which are all alike, from passing for each other's typos.
const minTypoLength = 4

var slug = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]*$`)

func (l *linter) checkAgents(rule compiler.Rule) {
	if l.cfg == nil {
		return
	}
	for _, condition := range rule.Conditions {
		agent, _ := condition.(compiler.Agent)
		if possible := slices.DeleteFunc(slices.Clone(agent.Names), l.isNoAgent); len(possible) < len(agent.Names) {
			for _, problem := range (compiler.Rules{rule}).UnknownAgents(slices.Concat(l.agentNames, possible)) {
				l.report(UnknownAgent, rule.Name, problem.Position, "%s", problem.Message)
			}
		}
	}
}

// isNoAgent reports whether a name is not configured, and is not likely to be in the registry either.
func (l *linter) isNoAgent(name string) bool {
	if slices.Contains(l.agentNames, name) {
		return false
	}
	registers := l.cfg.Security.Auth.Verifies() || l.cfg.Identity != nil || l.cfg.MCP.Enabled && l.cfg.MCP.Auth.Token != ""
	return !registers || !slug.MatchString(name) || slices.ContainsFunc(l.agentNames, func(known string) bool { return isTypo(name, known) })
}

// isTypo reports whether two names differ by one slip of the hand. A different number is meant.
func isTypo(a, b string) bool {
	if a, b = strings.ToLower(a), strings.ToLower(b); min(len(a), len(b)) < minTypoLength {
		return a == b
	}
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	swapped := len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
	return (swapped || len(a) <= 1 && len(b) <= 1) && !strings.ContainsAny(a+b, "0123456789")
}

// guardsRegistry reports whether Rego speaks of registering, where an agent that does not exist yet is the point.
func guardsRegistry(rule *ast.Rule) (found bool) {
	ast.WalkTerms(rule.Body, func(term *ast.Term) bool {
		found = found || term.Equal(ast.StringTerm(policy.CreateAgent)) || term.Equal(ast.StringTerm(policy.RegistryProtocol))
		return found
	})
	return found
}
