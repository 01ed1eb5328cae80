package auth

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// The names that Microsoft's issuers use for groups when they follow SAML.
const (
	longGroupsClaim = "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups"
	groupsLinkClaim = "http://schemas.microsoft.com/claims/groups.link"
)

// CheckClaims refuses a token that says it has left out the claim at one of the dotted paths, as
// Entra does for a user in too many groups. Taking that claim as empty would dodge a rule that denies on it.
func (c *Caller) CheckClaims(paths ...string) error {
	for _, path := range paths {
		if leavesOut(c.Claims, path) {
			refused := refusal.Hinted(refusal.AuthInvalid, "The token leaves out its %q claim (group overage). "+
				"Have the issuer send only the groups that are assigned to this application, or app roles", path)
			refused.Cause = fmt.Errorf("group overage: the token leaves out its %q claim", path)
			return refused
		}
	}
	return nil
}

// CheckTeams refuses a token that may stand for more teams than Teams has.
func (c *Caller) CheckTeams() error { return c.checkList(c.doubtfulTeams, "teams") }

// CheckRoles refuses a token that may stand for more roles than Roles has.
func (c *Caller) CheckRoles() error { return c.checkList(c.doubtfulRoles, "roles") }

// CheckRolesSent is CheckRoles for overage alone. Roles that cannot be read count as unknown ones do.
func (c *Caller) CheckRolesSent() error {
	if c.doubtfulRoles == "" {
		return nil
	}
	return c.CheckClaims(c.doubtfulRoles)
}

func (c *Caller) checkList(path, fact string) error {
	if path == "" {
		return nil
	}
	if err := c.CheckClaims(path); err != nil {
		return err
	}
	refused := refusal.Hinted(refusal.AuthInvalid, "The token's %q claim is not a name or a list of names, so its %s cannot be read. "+
		"Have the issuer send a list of strings, or set jwt.claims.%s to a claim that is one", path, fact, fact)
	refused.Cause = fmt.Errorf("the token's %q claim is not a name or a list of names", path)
	return refused
}

// doubtful returns path if the token leaves that claim out or has names in it that listOf misses, and otherwise "".
func doubtful(claims map[string]any, path string) string {
	claim, _ := lookupClaim(claims, path)
	items, isList := claim.([]any)
	if !isList {
		items = []any{claim}
	}
	if leavesOut(claims, path) || slices.ContainsFunc(items, isNested) {
		return path
	}
	return ""
}

// isNested reports whether a value holds other values.
func isNested(value any) bool {
	switch value := decoded(value).(type) {
	case map[string]any:
		return len(value) > 0
	case []any:
		return len(value) > 0
	default:
		return false
	}
}

// decoded opens an object or a list that an issuer has written into a string.
func decoded(claim any) any {
	var inner any
	if s := strings.TrimSpace(text(claim)); s != "" && (s[0] == '{' || s[0] == '[') && json.Unmarshal([]byte(s), &inner) == nil {
		return inner
	}
	return claim
}

func leavesOut(claims map[string]any, path string) bool {
	elsewhere, _ := decoded(claims["_claim_names"]).(map[string]any) // OpenID Connect's distributed claims
	for name := range elsewhere {
		if strings.HasPrefix(path+".", name+".") {
			return true
		}
	}
	if path != "groups" && path != longGroupsClaim {
		return false
	}
	for name := range claims {
		if name == groupsLinkClaim || strings.HasPrefix(name, "groups:src") {
			return true
		}
	}
	return claims["hasgroups"] == true || strings.EqualFold(text(claims["hasgroups"]), "true")
}
