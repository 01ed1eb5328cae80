package pipeline

import (
	"context"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/credential"
	"github.com/sentinel/sentinel/server/refusal"
)

// checkCredential refuses a call for which the gateway could get no credential of the agent's. A card comes from the gateway, and needs none.
func (c *call) checkCredential() error {
	switch {
	case !c.Agent.Config.Auth.Exchanges() || c.parsed.Operation == a2a.FetchCard || c.subjectToken() != "":
		return nil
	case !c.caller.Verified:
		return refusal.Hinted(refusal.AuthRequired, "This agent is called with a token that is made from yours. Send 'Authorization: Bearer <token>'")
	default:
		return refusal.Hinted(refusal.Forbidden, "This agent is called with a token that is made from yours, and neither an API key "+
			"nor Agent Auth has one. Call it with a token from your identity provider")
	}
}

// subjectToken is the token by which the caller was verified, or "". An API key and an Agent Auth JWT are for the gateway alone.
func (c *call) subjectToken() string {
	lines, isAPIKey := c.header["Authorization"], len(c.caller.Chain) == 0 && c.caller.Origin().KeyDigest != nil
	if !c.caller.Verified || c.WithholdCredentials || isAPIKey || len(lines) != 1 {
		return ""
	}
	token, _ := auth.CredentialOf(lines[0])
	return token
}

// withSubject gives the agent's credentials what they need of the caller.
func (c *call) withSubject(ctx context.Context) context.Context {
	var about credential.Call
	switch agent := &c.Agent.Config; {
	case agent.Auth.Exchanges():
		about.Subject = credential.Subject{Token: config.Secret(c.subjectToken()), Caller: c.caller.Key, Delegated: len(c.caller.Chain) > 0}
	case agent.Auth != nil:
	case agent.TLS.CertFile != "":
		about.OtherCredential = c.forwardsCredentials() || c.lendsCredential() || len(c.apiKeys()) > 0
	default:
		return ctx
	}
	return credential.WithCall(ctx, about)
}
