package doctor

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/jwtclaims"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Caller is who a token stands for, and what the policy lets them do.
type Caller struct {
	Subject       string   `json:"subject"`
	Verified      bool     `json:"verified"`
	Issuer        string   `json:"issuer,omitempty"`
	Email         string   `json:"email,omitempty"`
	EmailVerified bool     `json:"email_verified"`
	Teams         []string `json:"teams"`
	Roles         []string `json:"roles"`
	Scopes        []string `json:"scopes"`
	Permissions   []string `json:"permissions"`
	// Agents are those that it may send a message to.
	Agents []string `json:"agents"`
}

func (e *examiner) explainCaller(ctx context.Context, t *tokenCheck, caller *auth.Caller) *Caller {
	list := func(names []string) []string { return append([]string{}, names...) } // never null in JSON
	shown := &Caller{
		Subject: caller.Subject, Verified: caller.Verified, Issuer: caller.Issuer, Email: caller.Email, EmailVerified: caller.EmailVerified,
		Teams: list(caller.Teams), Roles: list(caller.Roles), Scopes: list(caller.Scopes), Permissions: list(nil), Agents: list(nil),
	}
	t.ok("subject", "%q", caller.Subject)
	if caller.EmailVerified {
		t.ok("email", "%q", caller.Email)
	} else if caller.Email != "" {
		t.add(statusNote, "email", cure{jwtKey(t.scheme, "trust_email"), "set it only if the issuer lets nobody choose their own"}, "%q is not verified, so no rule knows the caller by it", caller.Email)
	}
	t.ok("teams", "%q", shown.Teams)
	t.ok("roles", "%q", shown.Roles)
	t.ok("scopes", "%q", shown.Scopes)
	if t.jwt != nil && caller.Verified {
		e.findIgnoredNames(t, caller)
	}
	if e.engine == nil || e.agents == nil {
		t.fail("agents", cure{either(e.engine == nil, "security", "agents"), "put right the failure above"}, "its permissions and agents were not worked out")
	} else {
		e.askPolicy(ctx, t, caller, shown)
	}
	return shown
}

// findIgnoredNames looks for what was surely meant to count, and does not.
func (e *examiner) findIgnoredNames(t *tokenCheck, caller *auth.Caller) {
	first := func(names []string, matches func(string) bool, key, how, why string) {
		if i := slices.IndexFunc(names, matches); i >= 0 {
			t.warn("ignored", cure{jwtKey(t.scheme, key), how}, why, names[i])
		}
	}
	first(caller.Roles, func(role string) bool {
		_, defined := e.Config.Security.RBAC.Roles[role]
		return strings.HasPrefix(role, "agents.") && !defined && caller.Permissions == nil
	}, "claims.permissions", "set it to "+t.jwt.Claims.Roles, "the role %q looks like a permission, and no such role is defined")
	first(caller.Scopes, func(scope string) bool {
		return slices.ContainsFunc([]string{"read", "invoke", "create", "update", "delete", "admin"}, func(verb string) bool {
			return strings.HasSuffix(scope, "agents."+verb) && !strings.HasPrefix(scope, "agents.")
		})
	}, "strip_prefix.scopes", "set it to the text before agents.", "the scope %q is not read as a permission")
	first(caller.Teams, func(team string) bool { return strings.HasPrefix(team, t.jwt.Prefix+"/") },
		"strip_prefix.teams", "set it to /, or write the slash in rules and in team_id", "the team %q starts with a slash")
	if len(caller.Roles) == 0 && caller.Permissions == nil {
		first(t.nestedRoles(), func(path string) bool { return path != t.jwt.Claims.Roles },
			"claims.roles", "name that claim, if its roles are meant for this gateway", "the claim %q is not read as roles")
	}
	if len(caller.Teams) == 0 {
		first([]string{"teams", "groups", "cognito:groups"}, func(claim string) bool { return t.claims[claim] != nil && claim != t.jwt.Claims.Teams },
			"claims.teams", "name that claim, if its groups are your teams", "the claim %q is not read as teams")
	}
}

// nestedRoles lists the paths at which the token has roles as Keycloak writes them, the gateway's own client first.
func (t *tokenCheck) nestedRoles() (paths []string) {
	for _, audience := range t.jwt.Audience {
		paths = append(paths, "resource_access."+audience+".roles")
	}
	return slices.DeleteFunc(append(paths, "realm_access.roles"), func(path string) bool {
		_, present := jwtclaims.Lookup(t.claims, path)
		return !present
	})
}

func (e *examiner) askPolicy(ctx context.Context, t *tokenCheck, caller *auth.Caller, shown *Caller) {
	verdicts := section{name: t.name}
	for _, agent := range e.agents.All() {
		name := agent.Config.Name
		decision, err := e.decideSend(ctx, caller, agent)
		if refused, ok := errors.AsType[*refusal.Error](err); ok && refused.Reason == refusal.AuthInvalid {
			t.fail("claims", cure{jwtKey(t.scheme, "claims"), refused.Entry().Hint}, "%v", causeOf(err))
			return
		}
		switch {
		case err != nil:
			verdicts.fail("agent", cure{e.keyOfFile(""), "correct the Rego that fails"}, "%s: %v", name, err)
			continue
		case decision.Allow:
			shown.Agents = append(shown.Agents, name)
			verdicts.ok("agent", "%s: allowed%s", name, either(decision.Rule != "", " by rule "+decision.Rule, ""))
		default:
			verdicts.add(statusNote, "agent", e.cureForDenial(&decision, caller), "%s: %s", name, decision.Detail)
		}
		shown.Permissions = append([]string{}, decision.Permissions...)
	}
	if len(e.agents.All()) == 0 {
		return
	}
	t.ok("permissions", "%q", shown.Permissions)
	if t.findings = append(t.findings, verdicts.findings...); len(shown.Agents) == 0 {
		first := verdicts.findings[0]
		t.fail("agents", cure{first.Key, first.Cure}, "it may send to no agent")
	}
}

// decideSend asks about a short text, sent now in a new context, with no headers.
func (e *examiner) decideSend(ctx context.Context, caller *auth.Caller, agent *agents.Agent) (policy.Decision, error) {
	call, err := rpcCall(a2a.V1, "SendMessage", map[string]any{"message": map[string]any{
		"messageId": "doctor", "role": "ROLE_USER", "parts": []any{map[string]string{"text": "Hello"}},
	}})
	if err != nil {
		return policy.Decision{}, err
	}
	input := &policy.Input{Caller: caller, Agent: policy.AgentOf(&agent.Config), Request: policy.Request{SourceIP: e.From, Header: http.Header{}, Time: time.Now()}}
	input.Request.SetCall(call, a2a.V1)
	return e.engine.Decide(ctx, input)
}

func (e *examiner) cureForDenial(decision *policy.Decision, caller *auth.Caller) cure {
	switch {
	case decision.MissingPermission != "" && caller.Permissions != nil:
		return cure{"security.auth.schemes", "add it to the credential's own permissions, which come before roles and defaults"}
	case decision.MissingPermission != "":
		return cure{"security.rbac", "grant it in roles or default_permissions; a token with agents.* scopes needs it among those"}
	case decision.DecidedBy == policy.ByRBAC:
		return cure{"agents[].visibility", "make the agent public, or give it a team_id or an owner_email that is this caller's"}
	case decision.DecidedBy == policy.ByDefault:
		return cure{"security.policies", "add a rule that allows this caller, since default_effect is deny"}
	case decision.DecidedBy == policy.ByRule && slices.ContainsFunc(e.Config.Security.Policies, func(rule compiler.Rule) bool { return rule.Name == decision.Rule }):
		return cure{"security.policies", "change that rule, or allow this caller in one that comes before it"}
	default:
		return cure{e.keyOfFile(""), "change the rule or the Rego that denies it"}
	}
}
