package pipeline

import (
	"bytes"
	"context"
	"errors"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/credential"
	"github.com/sentinel/sentinel/server/internal/protocol"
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
	about.Presented = func(token string) { c.agentToken = token }
	return credential.WithCall(ctx, about)
}

// blameGateway is for an agent that refuses a call whose only credentials are the gateway's, a caller token among them.
func (c *call) blameGateway(out *output) error {
	if out.status != http.StatusUnauthorized || c.chain.token == "" || c.forwardsCredentials() || len(c.apiKeys()) > 0 {
		return nil
	}
	return &refusal.Error{
		Reason: refusal.UpstreamAuthFailed, Hint: "Your credential is not at fault. Ask the operator to check how the agent verifies its caller token",
		Cause: errors.New("the agent answered 401 to a call with a caller token: it must expect external_url as the issuer, and its name as the audience"),
	}
}

// hideTokens takes the gateway's tokens out of an agent's error, which often quotes the credential that it is about.
func (c *call) hideTokens(out *output) error {
	const distinct = 8 // a shorter token could be part of any text
	for _, token := range [...]string{c.chain.token, c.agentToken} {
		if len(token) < distinct || !bytes.Contains(out.text(), []byte(token)) {
			continue
		}
		if answer, _ := protocol.DecodeAnswer(protocol.DialectOf(c.parsed), c.parsed.Operation, out.body); !out.failed() && (answer == nil || answer.Error == nil) {
			continue
		}
		if err := out.setText(bytes.ReplaceAll(out.text(), []byte(token), []byte("[redacted]"))); err != nil {
			return err
		}
	}
	return nil
}
