package lint

import (
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/config"
)

// checkCallers finds a user, a team or a claim that no configured credential can carry.
func (l *linter) checkCallers(rule compiler.Rule) {
	if l.cfg == nil || l.cfg.Identity != nil || l.cfg.AgentAuth.Enabled { // whose callers are not in the configuration
		return
	}
	auth := &l.cfg.Security.Auth
	advice := "check its spelling, and the keys and prefixes under security.auth.schemes"
	if !auth.Verifies() {
		advice = "auth mode " + auth.Mode + " verifies nobody, so use jwt or api-key"
	}
	check := func(condition compiler.Condition, what string, names []string, possible func(*config.Auth, string) bool) {
		if what != "claim" && auth.Verifies() && l.cfg.CanStoreKeys() { // a stored key can have any subject and any team
			return
		}
		for _, name := range names {
			if !possible(auth, name) {
				l.report(UnknownCaller, rule.Name, condition.Source().Position, "rule %q names the %s %q, which no caller can have; %s", rule.Name, what, name, advice)
			}
		}
	}
	// A deny rule that exempts only an impossible name denies everyone. That shows at once, so it needs no finding.
	allows := rule.Effect == compiler.Allow
	for _, condition := range rule.Conditions {
		switch c := condition.(type) {
		case compiler.User:
			if saidByCheckNames := allows && !c.Negated && !auth.Verifies(); (allows || !c.Negated) && !saidByCheckNames {
				check(c, "user", c.Names, canBeUser)
			}
		case compiler.Team:
			if allows || !c.Negated {
				check(c, "team", c.Names, canBeTeam)
			}
		case compiler.Claim:
			check(c, "claim", []string{c.Path}, func(auth *config.Auth, _ string) bool {
				return slices.ContainsFunc(auth.Schemes, func(s config.Scheme) bool { return s.JWT != nil })
			})
		}
	}
}

func canBeUser(auth *config.Auth, name string) bool {
	return auth.Passthrough() || slices.ContainsFunc(auth.Schemes, func(s config.Scheme) bool {
		if s.JWT == nil {
			return s.APIKey.Subject == name
		}
		return isUnverified(name) || strings.HasPrefix(strings.ToLower(name), strings.ToLower(s.JWT.Prefix))
	})
}

func canBeTeam(auth *config.Auth, name string) bool {
	return slices.ContainsFunc(auth.Schemes, func(s config.Scheme) bool {
		if s.JWT == nil {
			return slices.Contains(s.APIKey.Teams, name)
		}
		return strings.HasPrefix(name, s.JWT.Prefix)
	})
}
