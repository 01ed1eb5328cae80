package config

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/jose"
)

const (
	callerTokenHeader = "X-Sentinel-Caller"
	// MaxCallerTokenTTL is also how long a key must be kept after it has last signed.
	MaxCallerTokenTTL  = day
	maxDelegationDepth = 32
)

// CallerToken says how an agent is told who is calling.
type CallerToken struct {
	TTL    time.Duration `yaml:"ttl"`
	Header string        `yaml:"header"` // under its canonical name
}

// SetDefaults makes t a caller token with nothing set.
func (t *CallerToken) SetDefaults() {
	*t = CallerToken{TTL: 10 * time.Minute, Header: callerTokenHeader}
}

// Delegation bounds the calls that agents make for their callers, and names the keys of caller tokens.
type Delegation struct {
	MaxDepth   int  `yaml:"max_depth"`
	MaxCalls   int  `yaml:"max_calls"`
	AllowLoops bool `yaml:"allow_loops"`
	// SigningKey is "" for a key that the gateway makes and stores.
	SigningKey   string   `yaml:"signing_key"`
	PreviousKeys []string `yaml:"previous_keys"`
}

func (c *checker) delegation(cfg *Config, root *yamldoc.Node) {
	settings, at := &cfg.Security.Delegation, root.Lookup("security", "delegation")
	c.atLeast(1, settings.MaxCalls, at.Lookup("max_calls"))
	if c.atLeast(1, settings.MaxDepth, at.Lookup("max_depth")); settings.MaxDepth > maxDelegationDepth {
		c.fail(at.Lookup("max_depth"), "must be at most %d, since each hop makes the token longer", maxDelegationDepth)
	}
	c.delegationKey(cfg, &settings.SigningKey, at.Lookup("signing_key"))
	for i := range settings.PreviousKeys {
		c.delegationKey(cfg, &settings.PreviousKeys[i], at.Lookup("previous_keys", i))
	}
	names := make([]string, len(cfg.Agents))
	for i := range cfg.Agents {
		names[i] = cfg.Agents[i].Name
	}
	for i := range cfg.Agents {
		agent, at := &cfg.Agents[i], root.Lookup("agents", i)
		if agent.CallerToken != nil {
			c.callerToken(cfg, agent, at.Lookup("caller_token"))
		} else if len(agent.MayCall) > 0 {
			c.fail(at.Lookup("may_call"), "an agent calls onward with its caller token; add `caller_token: {ttl: 10m}`")
		}
		for j, name := range agent.MayCall {
			switch {
			case name == "*":
				c.fail(at.Lookup("may_call", j), "there is no wildcard; list the agents by name")
			case name == agent.Name && !settings.AllowLoops:
				c.warn(at.Lookup("may_call", j), "has no effect: an agent can call itself only with security.delegation.allow_loops")
			case !slices.Contains(names, name): // anyone might register an agent under another name
				c.fail(at.Lookup("may_call", j), "no agent of this file is named %q%s", name, yamldoc.Suggest(name, names))
			}
		}
	}
}

func (c *checker) callerToken(cfg *Config, agent *Agent, at *yamldoc.Node) {
	token := agent.CallerToken
	if token.TTL < time.Second || token.TTL > MaxCallerTokenTTL {
		c.fail(at.Lookup("ttl"), "must be from 1s to %dh", int(MaxCallerTokenTTL.Hours()))
	}
	token.Header = http.CanonicalHeaderKey(strings.TrimSpace(token.Header))
	_, taken := agent.Headers[token.Header]
	switch header := at.Lookup("header"); {
	case !httpguts.ValidHeaderFieldName(token.Header):
		c.fail(header, "this is not a valid header name")
	case token.Header != callerTokenHeader && (isReservedHeader(token.Header) || hasOtherMeaning(token.Header)):
		c.fail(header, "this header has another meaning; choose one such as X-User-Token")
	case taken:
		c.fail(header, "headers sets this one too; choose another header for one of them")
	case token.Header == "Authorization" && agent.ForwardAuthorization:
		c.fail(header, "forward_authorization needs this header too; remove that, or choose another header")
	}
	if cfg.ExternalURL == "" {
		c.fail(at, "a caller token needs external_url, which is its issuer")
	}
	if !cfg.Security.Auth.Verifies() && cfg.Identity == nil && !cfg.AgentAuth.Enabled {
		c.warn(at, "only a verified caller gets a token, and security.auth.mode %s verifies nobody; use jwt or api-key", cfg.Security.Auth.Mode)
	}
}

func hasOtherMeaning(header string) bool {
	return slices.ContainsFunc([]string{"X-Sentinel-", "X-Forwarded-", "Trace", "Baggage", "A2a-", "X-A2a-", "Accept", "User-Agent", "Cookie", "Grpc-"},
		func(start string) bool { return strings.HasPrefix(header, start) })
}

// delegationKey refuses a key that signs other things, one of which could then pass for a caller token.
func (c *checker) delegationKey(cfg *Config, path *string, at *yamldoc.Node) {
	if c.resolve(path); *path == "" {
		return
	}
	key, err := readSigningKey(*path)
	if err != nil {
		c.fail(at, "%v", err)
		return
	}
	if cardKey, _ := cfg.Card.Key(); cardKey != nil && cardKey.ID() == key.ID() {
		c.fail(at, "this is card.signing_key too; give caller tokens a key of their own")
	}
}

func readSigningKey(path string) (*jose.PrivateKey, error) {
	pem, err := readFile("signing_key", path)
	if err != nil {
		return nil, err
	}
	key, err := jose.ParsePrivateKey(pem)
	if err != nil {
		return nil, fmt.Errorf("%w; make one with `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256`", err)
	}
	return key, nil
}
