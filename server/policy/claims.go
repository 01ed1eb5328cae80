package policy

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// tokenNeeds is what a token must tell in full, because its bearer could gain if that were taken as empty.
type tokenNeeds struct {
	claims       []string
	teams, roles bool
	// defaultsExceedRole is set if a caller without roles gets a permission that some role lacks.
	defaultsExceedRole bool
}

func (n *tokenNeeds) check(caller *auth.Caller) error {
	err := caller.CheckClaims(n.claims...)
	if err == nil && n.teams {
		err = caller.CheckTeams()
	}
	if err == nil && n.roles {
		err = caller.CheckRoles()
	}
	// A caller's own permissions come before its roles and the defaults.
	if err == nil && n.defaultsExceedRole && caller.Permissions == nil {
		err = caller.CheckRolesSent()
	}
	return err
}

func (e *Engine) tokenNeeds(all []reads.Read) tokenNeeds {
	read := func(path string) *projection { return projectionOf(all, ast.MustParseRef(path)) }
	needs := tokenNeeds{teams: read("input.caller.teams") != nil, roles: read("input.caller.roles") != nil, defaultsExceedRole: defaultsExceedRole(e.source)}
	if claims := read("input.caller.claims"); claims != nil {
		needs.claims = slices.Collect(maps.Keys(claims.named))
		if claims.element() != nil { // it may read any claim, and this is the one that issuers leave out
			needs.claims = append(needs.claims, "groups")
		}
	}
	for _, rule := range e.rules {
		if rule.Shadow {
			continue
		}
		denies := rule.Effect == compiler.Deny
		for _, condition := range rule.Conditions {
			switch c := condition.(type) {
			case compiler.Claim:
				if denies {
					needs.claims = append(needs.claims, c.Path)
				}
			case compiler.Team:
				needs.teams = needs.teams || denies != c.Negated
			}
		}
	}
	slices.Sort(needs.claims)
	needs.claims = slices.Compact(needs.claims)
	return needs
}

func defaultsExceedRole(src Source) bool {
	return slices.ContainsFunc(src.DefaultPermissions, func(permission string) bool {
		for _, granted := range src.Roles {
			if !slices.Contains(granted, permission) {
				return true
			}
		}
		return permission != "agents.read" // the only one that every predefined role has
	})
}

// readsBehindCustom returns what the operators' Rego reads of the input, also through Sentinel's own rules.
func (e *Engine) readsBehindCustom() (all []reads.Read) {
	modules := e.CompiledCustom()
	analysis, seen := reads.New(e.compiled, modules), map[*ast.Rule]bool{}
	var visit func(*ast.Rule) bool
	visit = func(rule *ast.Rule) bool {
		if rule == nil || seen[rule] {
			return false
		}
		seen[rule], all = true, append(all, analysis.Of(rule)...)
		for dependency := range e.compiled.Graph.Dependencies(rule) {
			next, _ := dependency.(*ast.Rule)
			visit(next)
		}
		return visit(rule.Else)
	}
	for _, module := range modules {
		ast.WalkRules(module, visit)
	}
	return all
}
