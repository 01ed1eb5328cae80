package compiler

import (
	"fmt"
	"maps"
	"slices"
	"strings"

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
func (m *module) definition(f fact) (rego, uses string) {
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
		return m.localTimes().String(), ""
	case headerLines:
		return "input.request.header_lines", "match"
	case headerAffixes:
		return m.affixes(), "match"
	case contentMatches:
		return contentSet, "content"
	case missingHeaders:
		return "_expected_headers - object.keys(input.request.header_lines)", ""
	}
	return "", ""
}

// localTimes names each zone, so that a missing one leaves the facts undefined, and does not disarm its rules.
func (m *module) localTimes() ast.Object {
	times := ast.NewObject()
	for _, zone := range sortedKeys(m.zones) {
		times.Insert(stringTerm(zone), refTerm("input", "request", "local_time", zone))
	}
	return times
}

// affixes gives how the header lines start and end, at the lengths that rules ask about.
func (m *module) affixes() string {
	var sets []string
	for _, end := range []struct {
		function string
		lengths  map[string][]int
	}{{"header_prefixes", m.prefixLengths}, {"header_suffixes", m.suffixLengths}} {
		byHeader := ast.NewObject()
		for _, name := range sortedKeys(end.lengths) {
			var lengths []*ast.Term
			for _, length := range sortedSet(end.lengths[name]) {
				lengths = append(lengths, ast.IntNumberTerm(length))
			}
			byHeader.Insert(stringTerm(name), ast.ArrayTerm(lengths...))
		}
		if byHeader.Len() > 0 {
			sets = append(sets, fmt.Sprintf("match.%s(input.request.header_lines, %s)", end.function, byHeader))
		}
	}
	if len(sets) == 1 {
		return sets[0]
	}
	return "(" + strings.Join(sets, " | ") + ")"
}

// factRules returns the rules that the definitions of the facts in use refer to.
func (m *module) factRules() []*ast.Rule {
	var rules []*ast.Rule
	if m.facts[missingHeaders] {
		rules = append(rules, constantRule("_expected_headers", ast.SetTerm(stringTerms(sortedKeys(m.expectedHeaders))...)))
	}
	for _, path := range sortedKeys(m.claims) {
		rules = append(rules, claimRules(path)...)
	}
	return append(rules, m.contentRules()...)
}

func sortedKeys[K ~string, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
