package auth

import (
	"fmt"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// CheckClaims refuses a token that says it has left out the claim at one of the dotted paths, as
// Entra does for a user in too many groups. Taking that claim as empty would dodge a rule that denies on it.
func (c *Caller) CheckClaims(paths ...string) error {
	elsewhere, _ := c.Claims["_claim_names"].(map[string]any) // OpenID Connect's distributed claims
	hasGroups := c.Claims["hasgroups"] == true || c.Claims["hasgroups"] == "true"
	if len(elsewhere) == 0 && !hasGroups {
		return nil
	}
	for _, path := range paths {
		omitted := hasGroups && path == "groups"
		for name := range elsewhere {
			omitted = omitted || strings.HasPrefix(path+".", name+".")
		}
		if omitted {
			refused := refusal.Hinted(refusal.AuthInvalid, "The token leaves out its %q claim (group overage). "+
				"Have the issuer send only the groups that are assigned to this application, or app roles", path)
			refused.Cause = fmt.Errorf("group overage: the token leaves out its %q claim", path)
			return refused
		}
	}
	return nil
}
