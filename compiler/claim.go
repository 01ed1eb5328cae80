package compiler

import (
	"encoding/json"
	"regexp"
	"strings"
	"unicode"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// maxPathDots bounds the ways to read a path, which double with each dot.
const maxPathDots = 8

// Claim holds when the claim at a dotted path, or an element of it, is one of the values.
type Claim struct {
	Origin
	Path   string
	Values []string
}

func (p *parser) parseClaims(node *yamldoc.Node) {
	for _, entry := range p.entries(node) {
		path, words := entry.Key.Text(), p.words(entry.Value)
		if p.isPath(entry.Key, "a claim", "realm_access.roles") && len(words) > 0 {
			p.add(Claim{origin("claim."+path, entry.Key), path, texts(words)})
		}
	}
}

// isPath checks a key that is the dotted path of something.
func (p *parser) isPath(key *yamldoc.Node, of, example string) bool {
	switch path := key.Text(); {
	case path == "" || strings.ContainsFunc(path, func(r rune) bool { return !unicode.IsPrint(r) }):
		p.report(key, "expected the path of %s, such as %s", of, example)
	case strings.Count(path, ".") > maxPathDots:
		p.report(key, "%s's path can have at most %d dots", of, maxPathDots)
	default:
		return true
	}
	return false
}

func (c Claim) emit(b *body) {
	b.module.claims[c.Path] = true
	values := stringTerms(c.Values)
	for _, value := range sortedSet(c.Values) {
		switch lower := lowerASCII(value); {
		case lower == "true" || lower == "false":
			values = append(values, ast.BooleanTerm(lower == "true"))
		case decimal.MatchString(value):
			values = append(values, ast.NumberTerm(json.Number(value)))
		}
	}
	b.holdsAny(membership{b.fact(callerClaims, c.Path), values})
}

var decimal = regexp.MustCompile(`^-?(0|[1-9]\d{0,63})(\.\d{1,63})?$`)

// claimRules collects the values of a claim, with a definition for each way to read its path.
func claimRules(path string) []*ast.Rule {
	var rules []*ast.Rule
	for _, keys := range pathReadings(path) {
		claim := refTerm("input", append([]string{"caller", "claims"}, keys...)...)
		elements := ast.CallTerm(refTerm("match", "elements"), claim)
		some := &ast.SomeDecl{Symbols: []*ast.Term{ast.Member.Call(ast.VarTerm("value"), elements)}}
		rules = append(rules, containsRule(refTerm("_claims", path), ast.VarTerm("value"), ast.NewExpr(some)))
	}
	return rules
}

// pathReadings lists the ways to split a path into keys, since a key may itself hold dots.
func pathReadings(path string) [][]string {
	readings := [][]string{{path}}
	for i := range len(path) {
		if path[i] == '.' {
			for _, rest := range pathReadings(path[i+1:]) {
				readings = append(readings, append([]string{path[:i]}, rest...))
			}
		}
	}
	return readings
}
