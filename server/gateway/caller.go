package gateway

import (
	"cmp"
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxEndUserLength = 256

// authenticate lets a card fetch go on without credentials: policy knows which cards are public.
func (x *exchange) authenticate() error {
	caller, err := x.identify()
	x.caller = caller
	x.record.AuthScheme, x.record.Subject, x.record.Email = string(caller.Scheme), caller.Subject, caller.Email
	x.record.Teams, x.record.Roles = caller.Teams, caller.Roles
	refused, explained := errors.AsType[*refusal.Error](err)
	switch {
	case err == nil && caller.OnlyFor != "" && (x.agent == nil || x.agent.Config.Name != caller.OnlyFor):
		return refusal.Hinted(refusal.AuthInvalid, "Use a token that was made for this agent or for the gateway")
	case err == nil && x.errand != nil:
		return nil
	case err == nil:
		return cmp.Or(x.checkPossession(), x.findEndUser())
	case explained:
		return refused
	case !errors.Is(err, auth.ErrRequired):
		return refusal.Caused(refusal.AuthInvalid, err)
	case x.agent != nil && a2a.BindingOf(x.path) == a2a.AgentCard && isRead(x.r.Method):
		return nil
	default:
		return x.credentialRequired()
	}
}

func (x *exchange) identify() (*auth.Caller, error) {
	if x.errand != nil {
		return x.errand.Caller, x.authenticator.CheckOwn(x.errand.Caller)
	}
	caller, err := x.authenticator.Authenticate(x.r)
	keyMayDo := errors.Is(err, auth.ErrRequired) && x.Config.Security.Auth.Passthrough()
	if caller.Verified || err != nil && !keyMayDo {
		return caller, err
	}
	keys := x.apiKeys()
	if !slices.ContainsFunc(keys, func(key a2a.APIKey) bool { return key.Name != "Authorization" }) {
		return caller, err
	}
	presented := x.presented(keys)
	if presented == "" && err != nil {
		return caller, err
	}
	return caller.WithAgentKeys(presented, x.Config.Security.Auth.Passthrough()), nil
}

// findEndUser reads security.auth.caller_header, which newExchange has left only to trusted proxies.
func (x *exchange) findEndUser() error {
	name := x.Config.Security.Auth.CallerHeader
	switch named := x.r.Header[name]; {
	case len(named) == 0:
		return nil
	case len(named) > 1 || named[0] == "" || len(named[0]) > maxEndUserLength:
		return refusal.Hinted(refusal.InvalidRequest, "Name one end user in %s, in at most %d bytes", name, maxEndUserLength)
	default:
		x.caller, x.record.EndUser = x.caller.For(named[0]), named[0]
		return nil
	}
}
