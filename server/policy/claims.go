package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// tokenNeeds is what a token must tell in full, because its bearer could gain if that were taken as empty.
type tokenNeeds struct {
	// What the operators' Rego reads. Any name in it may count.
	claims       []string
	teams, roles bool
	// The names for which a YAML rule treats a caller worse.
	barredTeams  nameSet
	barredClaims []barredClaim

	grants        map[string][]string // of each defined role
	defaults      []string
	scopesReplace bool
	// defaultsExceedRole is set if a caller without roles gets a permission that some role lacks.
	defaultsExceedRole bool
}

type nameSet map[string]bool

func (s nameSet) add(names []string) {
	for _, name := range names {
		s[name] = true
	}
}

func (s nameSet) hasAny(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return s[name] })
}

type barredClaim struct {
	path   string
	values nameSet
}

func (n *tokenNeeds) check(caller *auth.Caller) error {
	err := caller.CheckClaims(n.claims...)
	for i := 0; err == nil && i < len(n.barredClaims); i++ {
		err = caller.CheckClaimValues(n.barredClaims[i].path, n.barredClaims[i].values.hasAny)
	}
	if err == nil && (n.teams || len(n.barredTeams) > 0) {
		err = caller.CheckTeams(func(unread []string) bool { return n.teams || n.barredTeams.hasAny(unread) })
	}
	// A caller's own permissions come before its roles and the defaults.
	if err == nil && (n.roles || n.defaultsExceedRole && caller.Permissions == nil) {
		err = caller.CheckRoles(func(unread []string) bool { return n.roles || n.getsDefaults(caller) && n.defaultsExceed(unread...) })
	}
	return err
}

// getsDefaults reports whether the default permissions count for a caller who has none of its own.
func (n *tokenNeeds) getsDefaults(caller *auth.Caller) bool {
	return !slices.ContainsFunc(caller.Roles, n.isRole) &&
		(!n.scopesReplace || !slices.ContainsFunc(caller.Scopes, func(scope string) bool { return strings.HasPrefix(scope, "agents.") }))
}

func (n *tokenNeeds) isRole(name string) bool {
	_, defined := n.grants[name]
	return defined
}

// defaultsExceed reports whether a caller with these roles would lack one of the default permissions.
func (n *tokenNeeds) defaultsExceed(roles ...string) bool {
	granted := nameSet{}
	for _, role := range roles {
		granted.add(n.grants[role])
	}
	return slices.ContainsFunc(roles, n.isRole) && slices.ContainsFunc(n.defaults, func(permission string) bool {
		return !granted[permission] && (!granted["agents.admin"] || !strings.HasPrefix(permission, "agents."))
	})
}

// regoNeeds is what Rego with these reads needs of a token.
func regoNeeds(all []reads.Read) tokenNeeds {
	read := func(path string) *projection { return projectionOf(all, ast.MustParseRef(path)) }
	needs := tokenNeeds{teams: read("input.caller.teams") != nil, roles: read("input.caller.roles") != nil, barredTeams: nameSet{}}
	if claims := read("input.caller.claims"); claims != nil {
		needs.claims = slices.Sorted(maps.Keys(claims.named))
		if claims.element() != nil { // it may read any claim, and this is the one that issuers leave out
			needs.claims = append(needs.claims, "groups")
		}
	}
	return needs
}

func (e *Engine) tokenNeeds(all []reads.Read) tokenNeeds {
	needs := regoNeeds(all)
	needs.grants, needs.defaults, needs.scopesReplace = e.roleGrants(), e.source.DefaultPermissions, e.source.Scopes != "limit"
	for role := range needs.grants {
		needs.defaultsExceedRole = needs.defaultsExceedRole || needs.defaultsExceed(role)
	}
	withholding := slices.DeleteFunc(slices.Clone(e.contentRules), func(rule compiler.ContentRule) bool { return !rule.Withholds() })
	byPath := map[string]nameSet{}
	for _, rule := range slices.Concat(e.rules, withholding.AsRules(), e.source.Quotas.AsRules()) {
		if rule.Shadow {
			continue
		}
		denies := rule.Effect != compiler.Allow
		for _, condition := range rule.Conditions {
			if c, ok := condition.(compiler.Team); ok && denies != c.Negated {
				needs.barredTeams.add(c.Names)
			}
			if c, ok := condition.(compiler.Claim); ok && denies {
				if byPath[c.Path] == nil {
					byPath[c.Path] = nameSet{}
					needs.barredClaims = append(needs.barredClaims, barredClaim{c.Path, byPath[c.Path]})
				}
				byPath[c.Path].add(c.Values)
			}
		}
	}
	return needs
}

// roleGrants has the predefined roles as Sentinel's Rego gives them, and the operator's over those.
func (e *Engine) roleGrants() map[string][]string {
	grants := map[string][]string{}
	for _, rule := range e.compiled.GetRulesExact(ast.MustParseRef("data.sentinel.rbac._predefined_roles")) {
		_ = ast.As(rule.Head.Value.Value, &grants) // a constant of this shape
	}
	maps.Copy(grants, e.source.Roles)
	return grants
}
