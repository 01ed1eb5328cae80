package pipeline

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxEndUserLength = 256

// AdmitCaller runs the stages that find and count the caller, for a request that the gateway serves itself.
func (x *Exchange) AdmitCaller(authenticate func(*auth.Authenticator) (*auth.Caller, error)) (*auth.Caller, error) {
	c := &call{Exchange: x}
	identify := func() error { return c.accept(authenticate(c.authenticator)) }
	for _, stage := range [...]func() error{c.limitAddressEarly, identify, c.limitCaller, c.takePlace} {
		if err := stage(); err != nil {
			return nil, err
		}
	}
	return c.caller, nil
}

func (c *call) authenticate() error { return c.accept(c.findCaller(c.Frontend.Authenticate)) }

// accept takes the result of authentication. It counts a request that it refuses as a stranger's.
func (c *call) accept(credential *auth.Caller, authErr error) error {
	c.credential, c.authErr = credential, authErr
	err := c.identify(authErr)
	if err == nil {
		c.guessed, err = c.guessed && !c.caller.Verified, c.refuseBlockedCaller()
	}
	if limited := c.limitAddressLate(err == nil && c.caller.Verified); limited != nil {
		return limited
	}
	if err != nil {
		return cmp.Or(c.LimitGlobal(true), err)
	}
	return nil
}

// identify sets and records the caller, from the credential and the error of its authentication.
// It lets a card fetch go on without one: policy knows which cards are public.
func (c *call) identify(authErr error) (err error) {
	c.caller, err = c.withAgentKeys(c.credential, authErr)
	c.Record.AuthScheme, c.Record.Subject, c.Record.Email = string(c.caller.Scheme), c.caller.Subject, c.caller.Email
	c.Record.Teams, c.Record.Roles, c.Record.KeyID = c.caller.Teams, c.caller.Roles, c.caller.KeyID
	refused, explained := errors.AsType[*refusal.Error](err)
	switch {
	case err == nil && c.Route == nil && !c.tokenFitsAgent():
		return refusal.Hinted(refusal.AuthInvalid, "Use a token that was made for this agent or for the gateway")
	case err == nil:
		return c.findEndUser()
	case explained:
		return refused
	case !errors.Is(err, auth.ErrRequired):
		return &refusal.Error{Reason: refusal.AuthInvalid, Hint: c.invalidCredentialHint(), Cause: err}
	case c.Agent != nil && c.asksForCard() && (c.Request.Method == http.MethodGet || c.Request.Method == http.MethodHead):
		return nil
	case c.Route != nil && c.holdsKeyOfSomeAgent(): // route asks again
		return nil
	default:
		return c.credentialRequired()
	}
}

// checkKeyHint stands in for the catalogue's hint, which is about tokens.
const checkKeyHint = "Check the API key, or ask the operator for a new one"

// invalidCredentialHint is "" where the catalogue's fits. It goes only by the mode and by the form of
// what the caller sent, so that it tells a stranger nothing of which keys or issuers there are.
func (c *call) invalidCredentialHint() string {
	credential, _ := auth.CredentialOf(c.header.Get("Authorization"))
	keyMode := c.Config.Security.Auth.Mode == config.ModeAPIKey
	switch {
	case keyMode && looksLikeJWT(credential):
		return "Send an API key, or check the token's expiry and issuer"
	case keyMode, strings.HasPrefix(credential, apikeys.Prefix):
		return checkKeyHint
	default:
		return ""
	}
}

func (c *call) tokenFitsAgent() bool {
	return c.caller.OnlyFor == "" || c.Agent != nil && c.Agent.Config.Name == c.caller.OnlyFor
}

// findEndUser reads security.auth.caller_header, which useHeader has left only to trusted proxies.
func (c *call) findEndUser() error {
	name := c.Config.Security.Auth.CallerHeader
	switch named := c.header[name]; {
	case len(named) == 0:
		return nil
	case len(named) > 1 || named[0] == "" || len(named[0]) > maxEndUserLength:
		refused := refusal.Hinted(refusal.InvalidRequest, "Name one end user in %s, in at most %d bytes", name, maxEndUserLength)
		refused.RPCCode = refusal.InvalidCall
		return refused
	default:
		c.caller, c.Record.EndUser = c.caller.For(named[0]), named[0]
		return nil
	}
}

// route finds an agent that only the body names, and makes up for what the earlier stages could not do without it.
func (c *call) route() (err error) {
	find, counted := c.Route, c.caller.Key
	if find == nil {
		return nil
	}
	c.Route = nil
	if c.Agent, err = find(); err != nil {
		return err
	}
	c.NoteAgent(c.Agent)
	if err := c.identify(c.authErr); err != nil {
		return err
	}
	if c.caller.Key != counted { // the agent's API key has named an anonymous caller
		if err := c.limitUser(); err != nil {
			return err
		}
	}
	return c.takePlace()
}
