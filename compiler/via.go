package compiler

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Via holds when one of the agents makes the call for its caller, or with Negated when none of them does.
type Via struct {
	Origin
	Names   []string
	Negated bool
	words   []word
}

func (p *parser) parseVia(node *yamldoc.Node, key string, negated bool) {
	if words := p.words(node); len(words) > 0 {
		p.add(Via{origin(key, node), texts(words), negated, detached(words)})
	}
}

func (c Via) emit(b *body) {
	set := membership{b.fact(callerVia), stringTerms(c.Names)}
	if c.Negated {
		b.holdsNone(set)
	} else {
		b.holdsAny(set)
	}
}
