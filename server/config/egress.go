package config

import (
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Egress holds the exemptions from the address guard for agents registered at run time.
type Egress struct {
	AllowedHosts []string `yaml:"allowed_hosts"` // names, *. patterns, addresses and CIDRs
}

// Push says which webhooks callers may register, and who delivers to them.
type Push struct {
	BlockPrivateNetworks bool     `yaml:"block_private_networks"`
	AllowedDomains       []string `yaml:"allowed_domains"` // names, *. patterns, addresses and CIDRs
	RequireHTTPS         bool     `yaml:"require_https"`
	DNSFailPolicy        string   `yaml:"dns_fail_policy" enum:"block,allow"`
	RequireChallenge     bool     `yaml:"require_challenge"`
	HMACSecret           Secret   `yaml:"hmac_secret"`
	Relay                bool     `yaml:"relay"`
}

// Relays reports whether the gateway delivers notifications, and not the agent.
func (p Push) Relays() bool { return p.Relay || p.HMACSecret != "" }

func (c *checker) egress(cfg *Config, security *yamldoc.Node) {
	c.hostPatterns(cfg.Security.Egress.AllowedHosts, security.Lookup("egress", "allowed_hosts"))
	c.hostPatterns(cfg.Security.Push.AllowedDomains, security.Lookup("push", "allowed_domains"))
	if !cfg.Security.Push.Relays() || cfg.ExternalURL != "" {
		return
	}
	if at := security.Lookup("push"); cfg.Listen.Loopback() {
		c.warn(at, "without external_url, agents are told to send notifications to this gateway's loopback address")
	} else {
		c.fail(at, "relaying needs external_url: the address at which agents reach this gateway")
	}
}

// hostPatterns checks a list of exemptions, none of which may be *.
func (c *checker) hostPatterns(patterns []string, list *yamldoc.Node) {
	for i := range patterns {
		if prefix, ok := compiler.ParsePrefix(patterns[i]); ok && strings.Contains(patterns[i], "/") {
			patterns[i] = prefix.String()
			continue
		}
		c.allowedHost(&patterns[i], list.Lookup(i))
		if patterns[i] == "*" {
			c.fail(list.Lookup(i), "name the hosts: * would exempt them all")
		}
	}
}
