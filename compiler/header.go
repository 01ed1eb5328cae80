package compiler

import (
	"regexp"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	maxPatternBytes = 4096
	maxAffixLength  = 64 // characters; each length in use costs a decision a little
)

// Header holds when a header matches one of the patterns, in which `*` is any run of
// characters and `?` is one. Of a repeated header, a deny rule needs one line to match,
// and an allow rule all of them.
type Header struct {
	Origin
	Name     string // lower case
	Patterns []string
}

// HeaderMissing holds when one of the headers is absent.
type HeaderMissing struct {
	Origin
	Names []string // lower case
}

// IsCredential reports whether the header of this lower-case name carries a secret.
// Policy learns that such a header is present, and never its value.
func IsCredential(name string) bool {
	switch name {
	case "authorization", "proxy-authorization", "x-authorization", "x-forwarded-authorization",
		"cookie", "set-cookie", "dpop",
		"api-key", "apikey", "x-api-key", "x-apikey", "x-goog-api-key", "x-service-key",
		"x-api-token", "x-auth-token", "x-authz-token", "x-access-token", "x-forwarded-access-token",
		"x-amz-security-token", "x-csrf-token", "x-xsrf-token", "x-a2a-notification-token",
		"cf-access-client-secret", "cf-access-jwt-assertion", "x-goog-iap-jwt-assertion":
		return true
	}
	return false
}

func (p *parser) parseHeaders(node *yamldoc.Node) {
	for _, entry := range p.entries(node) {
		name, ok := p.headerName(word{entry.Key.Text(), entry.Key})
		patterns := p.words(entry.Value)
		if !ok || len(patterns) == 0 {
			continue
		}
		if IsCredential(name) {
			p.report(entry.Key, "this header holds a credential, which rules never see; use user, claim or header_missing")
		}
		for _, pattern := range patterns {
			if len(pattern.text) > maxPatternBytes {
				p.report(pattern.node, "a pattern can have at most %d bytes", maxPatternBytes)
			}
		}
		p.add(Header{origin("header."+entry.Key.Text(), entry.Key), name, texts(patterns)})
	}
}

func (p *parser) parseHeaderMissing(node *yamldoc.Node) {
	var names []string
	for _, w := range p.words(node) {
		if name, ok := p.headerName(w); ok {
			names = append(names, name)
		}
	}
	if len(names) > 0 {
		p.add(HeaderMissing{origin("header_missing", node), names})
	}
}

func (p *parser) headerName(w word) (string, bool) {
	if !httpguts.ValidHeaderFieldName(w.text) {
		p.report(w.node, "expected the name of a header, such as X-Team-ID")
		return "", false
	}
	return lowerASCII(w.text), true
}

func (c HeaderMissing) emit(b *body) {
	for _, name := range c.Names {
		b.module.headers[name] = true
		b.module.expectedHeaders[name] = true
	}
	b.holdsAny(membership{b.fact(missingHeaders), stringTerms(c.Names)})
}

func (c Header) emit(b *body) {
	b.module.headers[c.Name] = true
	c.emitIndexKeys(b)
	// Not glob.match: OPA's index for it reads a backslash in the header as an escape.
	quantifier := "any_line"
	if b.effect == Allow {
		quantifier = "every_line"
	}
	b.add(ast.NewExpr([]*ast.Term{refTerm("match", quantifier), b.fact(headerLines, c.Name), stringTerm(wildcardExpression(c.Patterns, "."))}))
}

// wildcardExpression returns a regular expression for whole lines that match one of the patterns.
// A ? becomes one.
func wildcardExpression(patterns []string, one string) string {
	wildcards := strings.NewReplacer(`\\`, `\\`, `\*`, `.*`, `\?`, one)
	var choices []string
	for _, pattern := range sortedSet(patterns) {
		choices = append(choices, wildcards.Replace(regexp.QuoteMeta(pattern)))
	}
	return "(?s)^(?:" + strings.Join(choices, "|") + ")$"
}

// emitIndexKeys adds a test that every match passes and that OPA can index: some line starts
// or ends with the longer literal end of a pattern. The keys are those of match.header_prefixes and header_suffixes.
func (c Header) emitIndexKeys(b *body) {
	var keys []string
	for _, pattern := range c.Patterns {
		prefix, suffix := []rune(pattern), []rune(nil)
		if first := strings.IndexAny(pattern, "*?"); first >= 0 {
			prefix, suffix = []rune(pattern[:first]), []rune(pattern[strings.LastIndexAny(pattern, "*?")+1:])
		}
		length := min(max(len(prefix), len(suffix)), maxAffixLength)
		if m := b.module; len(suffix) > len(prefix) {
			m.suffixLengths[c.Name] = append(m.suffixLengths[c.Name], length)
			keys = append(keys, c.Name+": *"+string(suffix[len(suffix)-length:]))
		} else {
			m.prefixLengths[c.Name] = append(m.prefixLengths[c.Name], length)
			keys = append(keys, c.Name+": "+string(prefix[:length])+"*")
		}
	}
	b.holdsAny(membership{b.fact(headerAffixes), stringTerms(keys)})
}
