package compiler

import (
	"slices"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Agent holds for a call to one of the named agents.
type Agent struct {
	Origin
	Names []string
	words []word
}

func (p *parser) parseAgent(node *yamldoc.Node) {
	if words := p.words(node); len(words) > 0 {
		p.add(Agent{origin("agent", node), texts(words), detached(words)})
	}
}

// detached lets words be kept without their whole file.
func detached(words []word) []word {
	for i := range words {
		words[i].node = words[i].node.Detached()
	}
	return words
}

func (c Agent) emit(b *body) {
	b.add(isOneOf(b.fact(agentName), stringTerms(c.Names)))
}

// UnknownAgents warns of each agent that a rule names and that is not among known.
// A rule on agents/create is about agents that do not exist yet.
func (r Rules) UnknownAgents(known []string) yamldoc.Problems {
	configured := make(map[string]bool, len(known))
	for _, name := range known {
		configured[name] = true
	}
	var warnings yamldoc.Problems
	for _, rule := range r {
		if slices.ContainsFunc(rule.Conditions, namesCreate) {
			continue
		}
		for _, condition := range rule.Conditions {
			agent, _ := condition.(Agent)
			via, _ := condition.(Via)
			for _, name := range slices.Concat(agent.words, via.words) {
				if !configured[name.text] {
					warnings = append(warnings, name.node.Problem("rule %q names the agent %q, which is not configured%s",
						rule.Name, name.text, yamldoc.Suggest(name.text, known)))
				}
			}
		}
	}
	return warnings
}

func namesCreate(condition Condition) bool {
	method, _ := condition.(Method)
	return slices.Contains(method.Names, "agents/create")
}
