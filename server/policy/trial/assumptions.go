package trial

import (
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// Unauthenticated says why the gateway would never put this caller before the policy, or is "".
func (r *Request) Unauthenticated(cfg *config.Config) string {
	mode, verifies := cfg.Security.Auth, cfg.VerifiesAnyone()
	switch claimed := strings.HasPrefix(r.User, auth.UnverifiedPrefix); {
	case r.User == "" && mode.NeedsCredential() && policy.MethodName(r.Method) != string(a2a.FetchCard):
		return "auth mode " + mode.Mode + " refuses a call with no credential"
	case claimed && mode.Verifies():
		return "auth mode " + mode.Mode + " refuses a credential that it cannot verify"
	case r.User != "" && mode.Mode == config.ModeNone && (claimed || !verifies):
		return "auth mode none takes every caller as anonymous, so leave the user out"
	case r.User != "" && !claimed && !verifies:
		return "auth mode " + mode.Mode + " verifies nobody, so write the user as " + auth.UnverifiedPrefix + "NAME"
	default:
		return ""
	}
}

// Assumed says what stands in for the fields that were left out, and what is never tried.
func (r *Request) Assumed() (assumed []string) {
	assume := func(holds bool, what string) {
		if holds {
			assumed = append(assumed, what)
		}
	}
	verified := r.User != "" && !strings.HasPrefix(r.User, auth.UnverifiedPrefix)
	assume(r.User == "", "the caller is anonymous")
	assume(verified, "the credential is valid, and has only the email, teams, roles and scopes that are given")
	assume(verified && r.Permissions == nil, "it names no permissions of its own, as an API key may")
	assume(verified && r.Claims == nil, "it has no claims, so no rule on a claim matches")
	assume(r.IP == "", "the call comes from 127.0.0.1")
	assume(r.Time == "", "the call comes now")
	assume(len(r.Headers) == 0, "the call has no headers but its credential")
	assume(r.Blocked == nil, "nobody is blocked")
	return append(assumed, "limits, quotas, the owners of tasks and the checks on a webhook let it pass")
}
