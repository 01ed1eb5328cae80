package policy

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// denyingClaims lists the claims whose absence could disarm a deny: those of deny rules, and those that Rego names.
func denyingClaims(rules compiler.Rules, all []reads.Read) (paths []string) {
	for _, rule := range rules {
		for _, condition := range rule.Conditions {
			if claim, ok := condition.(compiler.Claim); ok && rule.Effect == compiler.Deny && !rule.Shadow {
				paths = append(paths, claim.Path)
			}
		}
	}
	claims := ast.MustParseRef("input.caller.claims")
	for _, read := range all {
		if len(read.Path) > len(claims) && read.Path.HasPrefix(claims) {
			if name, ok := read.Path[len(claims)].Value.(ast.String); ok {
				paths = append(paths, string(name))
			}
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}
