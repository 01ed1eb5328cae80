package config

import (
	"encoding/json"
	"errors"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// AgentAuth is the Agent Auth Protocol server for the agents behind the gateway.
type AgentAuth struct {
	Enabled      bool         `yaml:"enabled"`
	Capabilities []Capability `yaml:"capabilities"`

	SessionTTL       time.Duration `yaml:"session_ttl"`
	MaxLifetime      time.Duration `yaml:"max_lifetime"`
	AbsoluteLifetime time.Duration `yaml:"absolute_lifetime"` // 0 is off
	ApprovalTTL      time.Duration `yaml:"approval_ttl"`
	PendingTTL       time.Duration `yaml:"pending_ttl"`

	JWKSHosts         []string        `yaml:"jwks_hosts"`
	AllowSelfRotation bool            `yaml:"allow_self_rotation"`
	RateLimit         AgentAuthLimits `yaml:"rate_limit"`
}

// AgentAuthLimits are requests a minute. 0 is off.
type AgentAuthLimits struct {
	PerAgent   int `yaml:"per_agent"`
	PerHost    int `yaml:"per_host"`
	Overall    int `yaml:"overall"`
	PerAddress int `yaml:"per_address"` // of those whom the server does not know
	UserCodes  int `yaml:"user_codes"`
}

// The risks of a capability that change how it is approved.
const (
	RiskLow  = "low"
	RiskHigh = "high"
)

// TextArgument is the argument that reaches an agent as plain words.
const TextArgument = "text"

// Capability is a skill that is offered with fixed arguments.
type Capability struct {
	Name        string      `yaml:"name"`
	Agent       string      `yaml:"agent"`
	Skill       string      `yaml:"skill"`
	Description string      `yaml:"description"`
	Input       InputSchema `yaml:"input"`
	Risk        string      `yaml:"risk" enum:"low,medium,high"`
	Rate        int         `yaml:"rate"` // executions a minute, by all agents together; 0 is off
}

// CapabilityName is what an agent's skill is offered as.
func CapabilityName(agent, skill string) string { return snakeName(agent + "_" + skill) }

func snakeName(name string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, strings.ToLower(name))
}

// InputSchema is a JSON Schema for an object, as JSON. "" takes no arguments.
type InputSchema string

// UnmarshalNode reads the schema from YAML.
func (s *InputSchema) UnmarshalNode(node *yamldoc.Node) yamldoc.Problems {
	encoded, _ := json.Marshal(node.Value()) // plain values cannot fail
	*s = InputSchema(encoded)
	if _, err := s.Resolve(); err != nil {
		return yamldoc.Problems{node.Problem("%v", err)}
	}
	return nil
}

// Resolve makes the schema ready to validate with. It fetches nothing.
func (s InputSchema) Resolve() (*jsonschema.Resolved, error) {
	schema := &jsonschema.Schema{}
	if s != "" && json.Unmarshal([]byte(s), schema) != nil || schema.Type != "" && schema.Type != "object" {
		return nil, errors.New("expected a JSON Schema of type object, with the arguments under properties")
	}
	for keyword := range schema.Extra { // a misspelt one would check nothing
		return nil, errors.New("JSON Schema has no keyword " + keyword + "; the arguments go under properties")
	}
	if schema.Properties[TextArgument] != nil {
		return nil, errors.New("a declared capability refuses the argument text, which could ask the agent for anything; give it another name")
	}
	schema.Type = "object"
	return schema.Resolve(nil)
}

func (c *checker) agentAuth(cfg *Config, root *yamldoc.Node) {
	aa, at := &cfg.AgentAuth, root.Lookup("agent_auth")
	c.positive(aa.SessionTTL, at.Lookup("session_ttl"))
	c.positive(aa.MaxLifetime, at.Lookup("max_lifetime"))
	c.notNegative(aa.AbsoluteLifetime, at.Lookup("absolute_lifetime"))
	c.positive(aa.ApprovalTTL, at.Lookup("approval_ttl"))
	c.positive(aa.PendingTTL, at.Lookup("pending_ttl"))
	c.hostPatterns(aa.JWKSHosts, at.Lookup("jwks_hosts"))
	if limits := aa.RateLimit; min(limits.PerAgent, limits.PerHost, limits.Overall, limits.PerAddress, limits.UserCodes) < 0 {
		c.fail(at.Lookup("rate_limit"), "a rate must not be negative; 0 is off")
	}
	named := map[string]int{}
	for i := range aa.Capabilities {
		c.capability(&aa.Capabilities[i], cfg.Agents, at.Lookup("capabilities", i))
		c.unique(named, aa.Capabilities[i].Name, i, "capabilities", at.Lookup("capabilities", i, "name"))
	}
	if cfg.Security.Auth.RequirePossession && cfg.Security.Auth.Mode != ModeJWT && !aa.Enabled {
		c.fail(root.Lookup("security", "auth", "require_possession"), "only a JWT can be bound to a key; use mode jwt, or enable agent_auth")
	}
	if aa.Enabled {
		c.approvers(cfg, at.Lookup("enabled"))
	}
}

// approvers makes sure that somebody can approve an agent.
func (c *checker) approvers(cfg *Config, at *yamldoc.Node) {
	external, err := url.Parse(cfg.ExternalURL)
	if cfg.ExternalURL == "" || err != nil {
		c.fail(at, "agent_auth needs external_url, which is the issuer that agents sign for")
		return
	}
	if _, err := netip.ParseAddr(external.Hostname()); err == nil && cfg.Identity != nil {
		c.warn(at, "browsers make no passkey for an IP address, so only risk: low can be approved; give external_url a name, such as localhost")
	}
	if !cfg.MCP.Enabled || cfg.MCP.Auth.Token == "" {
		c.warn(at, "sentinel agent-auth, which approves autonomous agents and lets people enrol passkeys, needs mcp.enabled and mcp.auth.token")
	}
}

func (c *checker) capability(capability *Capability, agents []Agent, at *yamldoc.Node) {
	if capability.Agent == "" && len(agents) == 1 {
		capability.Agent = agents[0].Name
	}
	configured := false
	for i := range agents {
		configured = configured || agents[i].Name == capability.Agent
	}
	if !configured {
		c.fail(at.Lookup("agent"), "a capability needs the name of one of agents")
	}
	if capability.Skill = strings.TrimSpace(capability.Skill); capability.Skill == "" {
		c.fail(at.Lookup("skill"), "a capability needs the id of a skill in its agent's card")
	}
	if capability.Name == "" {
		capability.Name = CapabilityName(capability.Agent, capability.Skill)
	} else if capability.Name != snakeName(capability.Name) {
		c.fail(at.Lookup("name"), "expected lower-case letters, digits and _, such as %s", snakeName(capability.Name))
	}
	c.atLeast(0, capability.Rate, at.Lookup("rate"))
}
