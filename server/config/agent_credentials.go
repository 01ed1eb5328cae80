package config

import (
	"cmp"
	"crypto/tls"
	"net/http"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// AgentCredential is how the gateway gets a token for an agent. Exactly one field is set.
type AgentCredential struct {
	OAuth2        *TokenEndpoint `yaml:"oauth2"`
	TokenExchange *TokenEndpoint `yaml:"token_exchange"`
	TokenFile     string         `yaml:"token_file"`
}

// TokenEndpoint is where the gateway asks for tokens, and what it asks for.
type TokenEndpoint struct {
	TokenURL      string   `yaml:"token_url"`
	ClientID      string   `yaml:"client_id"`
	ClientSecret  Secret   `yaml:"client_secret"`
	ClientAuth    string   `yaml:"client_auth" enum:"basic,post"` // "" tries both
	Scopes        []string `yaml:"scopes"`
	Audience      string   `yaml:"audience"`
	Resource      string   `yaml:"resource"`
	OnBehalfOf    bool     `yaml:"on_behalf_of"` // for an exchange only
	CAFile        string   `yaml:"ca_file"`
	AllowInsecure bool     `yaml:"allow_insecure"`
}

// Endpoint returns nil for a token file, and for a nil credential.
func (a *AgentCredential) Endpoint() *TokenEndpoint {
	if a == nil {
		return nil
	}
	return cmp.Or(a.OAuth2, a.TokenExchange)
}

// Exchanges reports whether the token is made from the caller's. The credential may be nil.
func (a *AgentCredential) Exchanges() bool { return a != nil && a.TokenExchange != nil }

// ClientTLS is the certificate that the gateway presents to an agent.
type ClientTLS struct {
	CertFile string `yaml:"cert_file"`
	KeyFile  string `yaml:"key_file"`
}

// Certificate reads the files. It returns nil when there are none.
func (t ClientTLS) Certificate() (*tls.Certificate, error) {
	read, err := TLS{CertFile: t.CertFile, KeyFile: t.KeyFile}.Server()
	if read == nil {
		return nil, err
	}
	return &read.Certificates[0], nil
}

func (c *checker) agentCredentials(cfg *Config, root *yamldoc.Node) {
	for i := range cfg.Agents {
		agent, at := &cfg.Agents[i], root.Lookup("agents", i)
		c.clientTLS(agent, at.Lookup("tls"))
		if agent.Auth != nil {
			c.agentCredential(cfg, agent.Auth, at.Lookup("auth"))
			c.oneAuthorization(agent, at)
		}
	}
}

func (c *checker) agentCredential(cfg *Config, a *AgentCredential, at *yamldoc.Node) {
	switch {
	case a.OAuth2 != nil && a.TokenExchange != nil, (a.Endpoint() == nil) == (a.TokenFile == ""):
		c.fail(at, "auth holds exactly one of oauth2, token_exchange and token_file")
	case a.OAuth2 != nil:
		if c.tokenEndpoint(a.OAuth2, at.Lookup("oauth2")); a.OAuth2.OnBehalfOf {
			c.fail(at.Lookup("oauth2", "on_behalf_of"), "this needs the caller's token; write token_exchange in the place of oauth2")
		}
	case a.TokenExchange != nil:
		c.tokenExchange(cfg, a.TokenExchange, at.Lookup("token_exchange"))
	default:
		c.resolve(&a.TokenFile)
		if _, err := os.Stat(a.TokenFile); err != nil {
			c.warn(at.Lookup("token_file"), "this file cannot be found; calls to the agent fail until it is there")
		}
	}
}

func (c *checker) tokenExchange(cfg *Config, e *TokenEndpoint, at *yamldoc.Node) {
	c.tokenEndpoint(e, at)
	if auth := cfg.Security.Auth; !auth.Verifies() {
		c.fail(at, "token_exchange needs a verified caller, and security.auth.mode %s verifies nobody; use jwt", auth.Mode)
	}
	if e.OnBehalfOf && (len(e.Scopes) == 0 || e.Audience != "") {
		c.fail(at.Lookup("on_behalf_of"), "Entra finds the agent by a scope, such as api://billing/.default; set scopes, and no audience")
	}
}

func (c *checker) tokenEndpoint(e *TokenEndpoint, at *yamldoc.Node) {
	if e.TokenURL = strings.TrimSpace(e.TokenURL); e.TokenURL == "" {
		c.fail(at.Lookup("token_url"), "give the token_url of the identity provider")
	} else {
		c.encrypted(c.httpURL(e.TokenURL, at.Lookup("token_url")), e.AllowInsecure, "allow_insecure", at.Lookup("token_url"))
	}
	if e.ClientID = strings.TrimSpace(e.ClientID); e.ClientID == "" {
		c.fail(at.Lookup("client_id"), "give the client_id that the gateway has at the identity provider")
	}
	if e.ClientSecret = Secret(strings.TrimSpace(string(e.ClientSecret))); e.ClientSecret == "" {
		c.fail(at.Lookup("client_secret"), "give the client_secret that the gateway has at the identity provider")
	} else if strings.ContainsFunc(string(e.ClientSecret), unicode.IsControl) {
		c.fail(at.Lookup("client_secret"), "must not hold a line break or a control character")
	}
	c.names(e.Scopes, at.Lookup("scopes"))
	c.caFile(&e.CAFile, at.Lookup("ca_file"))
}

// oneAuthorization refuses every other claim to the header that auth fills.
func (c *checker) oneAuthorization(a *Agent, at *yamldoc.Node) {
	const taken = "auth sets the Authorization header; "
	if _, set := a.Headers["Authorization"]; set {
		c.fail(at.Lookup("headers"), taken+"remove it from headers, or remove auth")
	}
	if a.ForwardAuthorization {
		c.fail(at.Lookup("forward_authorization"), taken+"remove forward_authorization, or remove auth")
	}
	if a.CallerToken != nil && http.CanonicalHeaderKey(strings.TrimSpace(a.CallerToken.Header)) == "Authorization" {
		c.fail(at.Lookup("caller_token", "header"), taken+"choose another header for the caller token")
	}
}

func (c *checker) clientTLS(a *Agent, at *yamldoc.Node) {
	c.resolve(&a.TLS.CertFile)
	c.resolve(&a.TLS.KeyFile)
	isPlain := func(address string) bool {
		return strings.HasPrefix(strings.ToLower(strings.TrimSpace(address)), "http:")
	}
	switch {
	case a.TLS == ClientTLS{}:
	case a.TLS.CertFile == "" || a.TLS.KeyFile == "":
		c.fail(at, "cert_file and key_file go together; set both")
	case isPlain(a.URL) || isPlain(a.GRPCURL) || slices.ContainsFunc(a.URLs, isPlain):
		c.fail(at, "a client certificate needs TLS; use https:// in each of the agent's addresses")
	default:
		if _, err := a.TLS.Certificate(); err != nil {
			c.warn(at, "%v; serving will fail", err)
		}
	}
}
