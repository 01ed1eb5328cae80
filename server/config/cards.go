package config

import (
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/jose"
)

// What happens when an agent's card changes.
const (
	CardChangeAlert   = "alert"
	CardChangeAuto    = "auto"
	CardChangeApprove = "approve"
)

// Cards says how every agent's card is served.
type Cards struct {
	Public     bool   `yaml:"public"` // the default of each agent's Card.Public
	SigningKey string `yaml:"signing_key"`
}

// Key reads the signing key. It returns nil when cards are not signed.
func (c Cards) Key() (*jose.PrivateKey, error) {
	if c.SigningKey == "" {
		return nil, nil
	}
	pem, err := readFile("signing_key", c.SigningKey)
	if err != nil {
		return nil, err
	}
	return jose.ParsePrivateKey(pem)
}

// CardSignature says which signatures on agents' cards are believed.
type CardSignature struct {
	Require         bool          `yaml:"require"`
	TrustedJWKSURLs []string      `yaml:"trusted_jwks_urls"`
	JKUHosts        []string      `yaml:"jku_hosts"` // as Listen.AllowedHosts, but never *
	Algorithms      []string      `yaml:"algorithms"`
	CacheTTL        time.Duration `yaml:"cache_ttl"`
}

func (c *checker) cards(cfg *Config, root *yamldoc.Node) {
	for i := range cfg.Agents {
		if root.Lookup("agents", i).Get("card").Get("public") == nil {
			cfg.Agents[i].Card.Public = cfg.Card.Public
		}
	}
	c.resolve(&cfg.Card.SigningKey)
	if cfg.Card.SigningKey != "" && cfg.ExternalURL == "" {
		c.fail(root.Lookup("card", "signing_key"), "signing needs external_url, or a caller could have its own Host header signed")
	}
	if _, err := cfg.Card.Key(); err != nil {
		c.fail(root.Lookup("card", "signing_key"), "%v", err)
	}

	signature, at := &cfg.Security.CardSignature, root.Lookup("security", "card_signature")
	for i, address := range signature.TrustedJWKSURLs {
		entry := at.Lookup("trusted_jwks_urls", i)
		c.alwaysEncrypted(c.httpURL(address, entry), entry)
	}
	c.hostPatterns(signature.JKUHosts, at.Lookup("jku_hosts"))
	c.positive(signature.CacheTTL, at.Lookup("cache_ttl"))
	if signature.Require && len(signature.TrustedJWKSURLs)+len(signature.JKUHosts) == 0 {
		c.warn(at.Lookup("require"), "no key is trusted, so no agent will be healthy; add trusted_jwks_urls or jku_hosts")
	}
	c.algorithms(signature.Algorithms, at.Lookup("algorithms"))
}

func (c *checker) algorithms(names []string, at *yamldoc.Node) {
	known := strings.Fields(jose.Algorithms)
	if len(names) == 0 {
		c.fail(at, "must not be empty")
	}
	for i, name := range names {
		if found := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, name) }); found >= 0 {
			names[i] = known[found]
		} else {
			c.fail(at.Lookup(i), "expected one of %s; none and HMAC prove nothing about an agent", strings.Join(known, ", "))
		}
	}
}
