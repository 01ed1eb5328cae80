package gateway

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

func isRead(method string) bool { return method == http.MethodGet || method == http.MethodHead }

// serveCard answers from the accepted card; the agent is not asked.
func (x *exchange) serveCard() error {
	card := x.agent.Card(x.call.Version)
	if card == nil {
		return refusal.New(refusal.AgentUnavailable)
	}
	body, err := x.CardSigner.Sign(card.Behind(x.facade()))
	if err != nil {
		return refusal.Caused(refusal.AgentUnavailable, err)
	}
	digest := sha256.Sum256(body)
	tag := fmt.Sprintf(`"%x"`, digest[:16])

	header := x.w.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "private, no-cache") // policy judges every fetch
	header.Set("ETag", tag)
	header.Add("Vary", a2a.VersionHeader)
	if strings.Contains(x.r.Header.Get("If-None-Match"), tag) {
		x.answer(http.StatusNotModified, nil)
	} else {
		x.answer(http.StatusOK, body)
	}
	return nil
}

// extendedCard verifies, rewrites and signs the agent's successful answer to a call for its extended card.
func (x *exchange) extendedCard(answer []byte) ([]byte, error) {
	return x.call.ReplaceExtendedCard(answer, func(body []byte) ([]byte, error) {
		card, err := x.agent.ExtendedCard(x.r.Context(), body, x.call.Version)
		if err != nil {
			return nil, err
		}
		x.w.Header().Set("Content-Type", "application/json") // the agent may have sent a JWS
		return x.CardSigner.Sign(card.ExtendedBehind(x.facade(), x.call))
	})
}

// serveKeys publishes the public half of every key that the gateway signs with.
func (g *gateway) serveKeys(w http.ResponseWriter, r *http.Request) {
	keys := g.CardSigner.Keys()
	for _, wing := range g.Wings {
		keys = append(keys, wing.Keys...)
	}
	if len(keys) == 0 {
		refusal.New(refusal.NotFound).Write(w, refusal.Audience{BaseURL: g.baseURL(r, g.clientOf(r))})
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "public, max-age=300")
	_, _ = w.Write(jose.PublicJWKS(keys...))
}

func (x *exchange) facade() a2a.Facade {
	facade := a2a.Facade{URL: x.baseURL(x.r, x.client) + agentsPrefix + x.agent.Config.Name, Security: x.security}
	cfg := &x.Config.Security.Auth
	if len(x.agent.Config.Headers) == 0 && (cfg.Mode == config.ModePassthrough || cfg.Passthrough() && len(x.apiKeys()) > 0) {
		facade.Security = nil // the gateway asks for no more than the agent does, and hands that on
	}
	return facade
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
