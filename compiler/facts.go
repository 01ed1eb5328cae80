package compiler

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// fact names something about a call that rules test. OPA indexes rules by what they read
// from input or data, never from other rules, so the module works out each fact that its
// rules need once, and mounts them all at data.sentinel.facts.
type fact string

const (
	methodName     fact = "method"
	agentName      fact = "agent"
	trustedNames   fact = "trusted_names"
	trustedEmails  fact = "trusted_emails"
	claimedNames   fact = "claimed_names"
	claimedEmails  fact = "claimed_emails"
	callerTeams    fact = "teams"
	callerVia      fact = "via"
	callerClaims   fact = "claims"
	sourceBits     fact = "source_bits"
	localTime      fact = "local_time"
	headerLines    fact = "header_lines"
	headerAffixes  fact = "header_affixes"
	missingHeaders fact = "missing_headers"
	contentMatches fact = "content"
)

// definition returns the fact's Rego, and the package under data.sentinel that it uses, if any.
func (f fact) definition() (rego, uses string) {
	switch f {
	case methodName:
		return "method", ""
	case agentName:
		return "input.agent.name", ""
	case trustedNames, trustedEmails, claimedNames, claimedEmails, callerTeams, callerVia:
		return "identity." + string(f), "identity"
	case callerClaims:
		return "_claims", "match"
	case sourceBits:
		return "input.request.source_bits", ""
	case localTime:
		return "match.in_zones(input.request.local_time, _zones)", "match"
	case headerLines:
		return "input.request.header_lines", "match"
	case headerAffixes:
		return "match.header_affixes(input.request.header_lines, _affix_lengths)", "match"
	case contentMatches:
		return contentSet, "content"
	case missingHeaders:
		return "_expected_headers - object.keys(input.request.header_lines)", ""
	}
	return "", ""
}

// factRules returns the rules that the definitions of the facts in use refer to.
func (m *module) factRules() []*ast.Rule {
	var rules []*ast.Rule
	if m.facts[localTime] {
		rules = append(rules, constantRule("_zones", ast.SetTerm(stringTerms(sortedKeys(m.zones))...)))
	}
	if m.facts[missingHeaders] {
		rules = append(rules, constantRule("_expected_headers", ast.SetTerm(stringTerms(sortedKeys(m.expectedHeaders))...)))
	}
	if m.facts[headerAffixes] {
		byHeader := ast.NewObject()
		for _, name := range sortedKeys(m.affixLengths) {
			var lengths []*ast.Term
			for _, length := range sortedSet(m.affixLengths[name]) {
				lengths = append(lengths, ast.IntNumberTerm(length))
			}
			byHeader.Insert(stringTerm(name), ast.ArrayTerm(lengths...))
		}
		rules = append(rules, constantRule("_affix_lengths", ast.NewTerm(byHeader)))
	}
	for _, path := range sortedKeys(m.claims) {
		rules = append(rules, claimRules(path)...)
	}
	return append(rules, m.contentRules()...)
}

func sortedKeys[K ~string, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
