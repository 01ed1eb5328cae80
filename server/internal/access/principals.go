package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/blocks"
)

// principal is whom a row is about.
type principal struct {
	Who
	caller *auth.Caller
	via    string
	// open lists the fields of the caller that its credential decides, and that are not known here.
	open []string
	// hasClaims is set if its credential is a token.
	hasClaims bool
	// refused says why it does not get as far as the policy, or is "".
	refused string
}

// The fields of the input that say who is calling.
const (
	subjectField = "caller.subject"
	emailField   = "caller.email"
	teamsField   = "caller.teams"
	rolesField   = "caller.roles"
)

func (q *Question) takesTokens() bool {
	return slices.ContainsFunc(q.Config.Security.Auth.Schemes, func(scheme config.Scheme) bool { return scheme.JWT != nil })
}

// principals lists the teams, the roles, the users, the keys, and then anyone else.
func (q *Question) principals(names *names) []principal {
	var verified []principal
	if q.Config.VerifiesAnyone() {
		keys := q.keys()
		verified = slices.Concat(q.teams(names, keys), q.roles(names), q.namedUsers(names, keys), q.members(), keys,
			[]principal{q.withOnly(Who{Kind: Verified}, auth.Caller{})})
	}
	return append(verified, q.unverified(names)...)
}

// standIn is a subject that no file can name.
const standIn = "\x00"

// withOnly is a verified caller of whom nothing else is known.
func (q *Question) withOnly(who Who, caller auth.Caller) principal {
	open := []string{teamsField, rolesField, emailField, "caller.email_verified", "caller.scheme", "caller.issuer", "caller.scopes", "caller.permissions"}
	if caller.Subject == "" || caller.Email != "" { // a name with an @ may be either
		open = append(open, subjectField)
	}
	if caller.Subject == "" {
		caller.Subject = standIn
	}
	caller.Scheme, caller.Verified = auth.SchemeBearer, true
	return principal{Who: who, caller: &caller, open: open, hasClaims: q.takesTokens() || q.Config.Identity != nil}
}

func (q *Question) teams(names *names, keys []principal) (all []principal) {
	teams := slices.Concat(names.teams, []string{q.Agent.TeamID})
	for i := range q.Config.Agents {
		teams = append(teams, q.Config.Agents[i].TeamID)
	}
	for _, key := range keys {
		teams = append(teams, key.caller.Teams...)
	}
	var workspaces []string
	if q.Directory != nil {
		teams, workspaces = append(teams, q.Directory.Teams...), q.Directory.Teams
	}
	for _, team := range distinctNames(teams) {
		caller := auth.Caller{Teams: []string{team}}
		if workspace, _, isGroup := strings.Cut(team, "/"); isGroup && slices.Contains(workspaces, team) {
			caller.Teams = append(caller.Teams, workspace)
		}
		p := q.withOnly(Who{Kind: Team, Name: team}, caller)
		if slices.Contains(workspaces, team) && !q.takesTokens() { // its members' permissions are those of their role there
			p.caller.Permissions = []string{}
		}
		all = append(all, p)
	}
	return all
}

func (q *Question) roles(names *names) (all []principal) {
	if q.takesTokens() || q.Config.AgentAuth.Enabled {
		defined := slices.Collect(maps.Keys(q.Config.Security.RBAC.Roles))
		for _, role := range distinctNames(slices.Concat(defined, names.roles)) {
			all = append(all, q.withOnly(Who{Kind: Role, Name: role}, auth.Caller{Roles: []string{role}}))
		}
	}
	if q.Directory != nil {
		for _, role := range slices.Sorted(maps.Keys(q.Directory.Roles)) {
			caller := auth.Caller{Roles: []string{role}, Permissions: append([]string{}, q.Directory.Roles[role]...)}
			all = append(all, q.withOnly(Who{Kind: Role, Name: role, Detail: "in a workspace"}, caller))
		}
	}
	return all
}

func (q *Question) userNames(names *names) []string {
	users := slices.Concat(names.users, []string{q.Agent.OwnerEmail})
	for i := range q.Config.Agents {
		users = append(users, q.Config.Agents[i].OwnerEmail)
	}
	if q.Config.Identity != nil && q.Directory != nil {
		users = append(users, q.Config.Identity.AdminEmails...)
	}
	for _, block := range q.Blocks.InForce(time.Now()) {
		if block.Kind == blocks.User {
			users = append(users, block.Name)
		}
	}
	return distinctNames(users)
}

// namedUsers leaves out a name that only a key or a member can have, since that has a row with all its facts.
func (q *Question) namedUsers(names *names, keys []principal) (all []principal) {
	listed := map[string]bool{}
	for _, p := range slices.Concat(keys, q.members()) {
		listed[p.caller.Subject], listed[strings.ToLower(p.caller.Email)] = true, true
	}
	for _, name := range q.userNames(names) {
		if q.canBeVerified(name) && (q.takesTokens() || !listed[name] && !listed[strings.ToLower(name)]) {
			all = append(all, q.withOnly(Who{Kind: User, Name: name}, callerNamed(name)))
		}
	}
	return all
}

// canBeVerified is false for a name that no verified caller has. A token may have an email that is not verified.
func (q *Question) canBeVerified(name string) bool {
	return !strings.HasPrefix(name, auth.UnverifiedPrefix) || q.takesTokens() && strings.Contains(name, "@")
}

func callerNamed(name string) auth.Caller {
	switch bare, unverified := strings.CutPrefix(name, auth.UnverifiedPrefix); {
	case unverified:
		return auth.Caller{Subject: standIn, Email: bare}
	case strings.Contains(name, "@"):
		return auth.Caller{Subject: name, Email: name, EmailVerified: true}
	default:
		return auth.Caller{Subject: name}
	}
}

func (q *Question) members() (all []principal) {
	if q.Directory == nil {
		return nil
	}
	for _, member := range q.Directory.Members {
		p := principal{Who: Who{Kind: User, Name: member.Caller.Email}, caller: member.Caller, hasClaims: true}
		if member.Workspace == "" {
			p.refused = "in no workspace, so there is no token"
		} else {
			p.Detail = strings.Join(member.Caller.Roles, "") + " in " + member.Workspace
		}
		if !member.Active {
			p.refused = "deactivated"
		}
		all = append(all, p)
	}
	return all
}

func (q *Question) keys() (all []principal) {
	if !q.Config.Security.Auth.Verifies() {
		return nil
	}
	for i, scheme := range q.Config.Security.Auth.Schemes {
		if key := scheme.APIKey; key != nil && !q.HideKeys {
			caller := auth.KeyCaller(auth.FileKeyPrefix+key.Subject, key.Subject, key.Teams, key.Permissions)
			all = append(all, principal{Who: Who{Kind: APIKey, Name: key.Subject, Detail: fmt.Sprintf("schemes[%d]", i)}, caller: caller})
		}
	}
	for _, key := range q.StoredKeys {
		if key.Usable(time.Now()) {
			all = append(all, principal{Who: Who{Kind: APIKey, Name: key.Subject, Detail: key.ID}, caller: auth.KeyCaller(key.ID, key.Subject, key.Teams, key.Permissions)})
		}
	}
	return all
}

// unverified lists those who only claim a name, and the anonymous, as the mode lets them in.
func (q *Question) unverified(names *names) (all []principal) {
	mode := q.Config.Security.Auth
	if mode.Passthrough() {
		claimed := q.userNames(names)
		for i, name := range claimed {
			claimed[i] = strings.TrimPrefix(name, auth.UnverifiedPrefix)
		}
		for _, name := range distinctNames(claimed) {
			caller := &auth.Caller{Scheme: auth.SchemeBearer, Subject: auth.UnverifiedPrefix + name}
			all = append(all, principal{Who: Who{Kind: User, Name: caller.Subject, Detail: "anyone can claim it"}, caller: caller})
		}
		caller := &auth.Caller{Scheme: auth.SchemeBearer, Subject: auth.UnverifiedPrefix + standIn}
		all = append(all, principal{Who: Who{Kind: Unverified}, caller: caller, open: []string{subjectField}})
	}
	anonymous := principal{Who: Who{Kind: Anonymous}, caller: &auth.Caller{Scheme: auth.SchemeNone}}
	if mode.NeedsCredential() {
		anonymous.refused = "auth mode " + mode.Mode + " needs a credential"
	}
	return append(all, anonymous)
}

// distinctNames sorts names, without repeats and without the empty one.
func distinctNames(names []string) []string {
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool { return name == "" })
}
