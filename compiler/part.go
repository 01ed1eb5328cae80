package compiler

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Part holds in a deny rule when some part of the message is of one of the kinds, and in an allow rule when every part is.
type Part struct {
	Origin
	Kinds []string
}

func (p *parser) parsePart(node *yamldoc.Node) {
	words, known := p.words(node), []string{"text", "data", "file", "url"}
	for _, kind := range words {
		if !slices.Contains(known, kind.text) {
			p.report(kind.node, "a part is text, data, file or url%s", yamldoc.Suggest(kind.text, known))
		}
	}
	if len(words) > 0 {
		p.add(Part{origin("part", node), texts(words)})
	}
}

func (c Part) emit(b *body) {
	function := "some_part_is"
	if b.effect == Allow {
		function = "every_part_is"
	}
	b.holdsContent(c, function, refTerm(partKinds), ast.SetTerm(stringTerms(c.Kinds)...))
}
