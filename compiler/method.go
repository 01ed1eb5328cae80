package compiler

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Method holds for a call of one of the methods, which are spelled as they were written.
type Method struct {
	Origin
	Names []string
}

func (p *parser) parseMethod(node *yamldoc.Node) {
	if words := p.words(node); len(words) > 0 {
		p.add(Method{origin("method", node), texts(words)})
	}
}

func (c Method) emit(b *body) {
	b.equalsAny(b.fact(methodName), stringTerms(c.judgedAs(b.module.options)))
}

func (c Method) judgedAs(options Options) []string {
	names := make([]string, len(c.Names))
	for i, name := range c.Names {
		names[i] = options.Method(name)
	}
	return names
}
