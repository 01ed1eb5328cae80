package pipeline

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// serveCard answers a card fetch from the accepted card; the agent is not asked.
func (c *call) serveCard() error {
	if c.parsed.Operation != a2a.FetchCard {
		return nil
	}
	_ = c.CountAsStranger() // a public card takes no permission
	card := c.Agent.Card(c.parsed.Version)
	if card == nil {
		return refusal.Hinted(refusal.AgentUnavailable, "The agent has shown no usable card. Its operator sees why with `sentinel agents list`")
	}
	held := c.Memory.Bytes()
	body, err := c.offerCard(card.Behind(c.cardRewrite()))
	c.Memory.ShrinkTo(held)
	if refused, ok := errors.AsType[*refusal.Error](err); ok { // there is no memory for it
		return refused
	}
	if err != nil {
		return refusal.Caused(refusal.AgentUnavailable, err)
	}
	digest := sha256.Sum256(body)
	tag := fmt.Sprintf(`"%x"`, digest[:16])
	c.answer = Answer{Status: http.StatusOK, Body: body, Header: http.Header{
		"Content-Type": {"application/json"}, "Etag": {tag}, "Vary": {a2a.VersionHeader},
		"Cache-Control": {c.cardLifetime()},
	}}
	if strings.Contains(c.header.Get("If-None-Match"), tag) {
		c.answer.Status, c.answer.Body = http.StatusNotModified, nil
	}
	return c.deliver()
}

// cardLifetime lets a client keep a card that took no credential. No shared cache may, since policy judges every fetch.
func (c *call) cardLifetime() string {
	if c.caller.Anonymous() {
		return "private, max-age=60"
	}
	return "private, no-cache"
}

// rewriteExtendedCard verifies, rewrites and signs the agent's successful answer to a call for its extended card.
func (c *call) rewriteExtendedCard(out *output) (err error) {
	if c.parsed.Operation != a2a.ExtendedCard || out.failed() {
		return nil
	}
	out.body, err = c.parsed.ReplaceExtendedCard(out.body, func(body []byte) ([]byte, error) {
		card, err := c.Agent.ExtendedCard(c.ctx, body, c.parsed.Version)
		if err != nil {
			return nil, err
		}
		out.header.Set("Content-Type", "application/json") // the agent may have sent a JWS
		return c.offerCard(card.ExtendedBehind(c.cardRewrite(), c.parsed))
	})
	return err
}

func (c *call) cardRewrite() a2a.CardRewrite {
	rewrite := a2a.CardRewrite{URL: c.Frontend.AgentURL(c.Agent.Config.Name), Security: c.security}
	cfg := &c.Config.Security.Auth
	switch security, lendsNothing := *c.security, len(c.Agent.Config.Headers) == 0 && c.Agent.Config.Auth == nil && c.Agent.Config.TLS.CertFile == ""; {
	case lendsNothing && cfg.Mode == config.ModePassthrough:
		rewrite.Security = nil // the gateway asks for no more than the agent does, and hands that on
	case cfg.Passthrough() && !c.lendsCredential():
		security.AgentChecksToken, security.AgentChecksKeys = true, lendsNothing && len(c.apiKeys()) > 0
		rewrite.Security = &security
	}
	return rewrite
}

// lendsCredential reports whether agents[].auth or headers holds a credential that the agent's card would ask callers for.
func (c *call) lendsCredential() bool {
	headers := c.Agent.Config.Headers
	return c.Agent.Config.Auth != nil || headers["Authorization"] != "" || headers["Cookie"] != "" ||
		slices.ContainsFunc(apiKeysOf(c.Agent), func(key a2a.APIKey) bool { return headers[key.Name] != "" })
}

func securityOf(cfg config.Auth) *a2a.Security {
	if cfg.Mode == config.ModeNone || cfg.Mode == config.ModePassthrough {
		return &a2a.Security{}
	}
	security := &a2a.Security{Bearer: true, Optional: !cfg.NeedsCredential()}
	if cfg.Passthrough() {
		return security
	}
	if cfg.Mode == config.ModeJWT {
		security.BearerFormat = "JWT"
	}
	for _, scheme := range cfg.Schemes {
		if jwt := scheme.JWT; jwt != nil && jwt.JWKSURL == "" {
			security.OpenIDURLs = append(security.OpenIDURLs, strings.TrimRight(jwt.Issuer, "/")+"/.well-known/openid-configuration")
		}
	}
	return security
}
