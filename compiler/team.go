package compiler

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Team holds when the caller is in one of the teams, or with Negated in none of them.
type Team struct {
	Origin
	Names   []string
	Negated bool
}

func (p *parser) parseTeam(node *yamldoc.Node, key string, negated bool) {
	if words := p.words(node); len(words) > 0 {
		p.add(Team{origin(key, node), texts(words), negated})
	}
}

func (c Team) emit(b *body) {
	set := membership{b.fact(callerTeams), stringTerms(c.Names)}
	if c.Negated {
		b.holdsNone(set)
	} else {
		b.holdsAny(set)
	}
}
