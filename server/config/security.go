package config

import (
	"time"

	"github.com/sentinel/sentinel/compiler"
)

// Security is everything that can refuse a call.
type Security struct {
	Auth          Auth                  `yaml:"auth"`
	RateLimit     RateLimit             `yaml:"rate_limit"`
	Replay        Replay                `yaml:"replay"`
	Policies      compiler.Rules        `yaml:"policies"`
	ContentRules  compiler.ContentRules `yaml:"content_rules"`
	Detectors     compiler.Detectors    `yaml:"detectors"`
	Checkers      []Checker             `yaml:"checkers"`
	Approvals     Approvals             `yaml:"approvals"`
	Quotas        compiler.Quotas       `yaml:"quotas"`
	Streams       Streams               `yaml:"streams"`
	Delegation    Delegation            `yaml:"delegation"`
	PolicyDir     string                `yaml:"policy_dir"`
	DefaultEffect string                `yaml:"default_effect" enum:"allow,deny"`
	RBAC          RBAC                  `yaml:"rbac"`
	Tasks         Tasks                 `yaml:"tasks"`
	CardSignature CardSignature         `yaml:"card_signature"`
	Push          Push                  `yaml:"push"`
	Egress        Egress                `yaml:"egress"`
}

// Streams says what ends a call that is open, besides a block and the revocation of its key.
type Streams struct {
	Recheck     bool `yaml:"recheck"`
	EndAtExpiry bool `yaml:"end_at_expiry"`
}

// The authentication modes.
const (
	ModeNone              = "none"
	ModePassthrough       = "passthrough"
	ModePassthroughStrict = "passthrough-strict"
	ModeJWT               = "jwt"
	ModeAPIKey            = "api-key"
)

// Auth says how callers are identified.
type Auth struct {
	Mode                 string   `yaml:"mode" enum:"none,passthrough,passthrough-strict,jwt,api-key"`
	AllowUnauthenticated bool     `yaml:"allow_unauthenticated"`
	Schemes              []Scheme `yaml:"schemes"`       // empty unless the mode verifies
	CallerHeader         string   `yaml:"caller_header"` // under its canonical name
	RequirePossession    bool     `yaml:"require_possession"`
}

// NeedsCredential reports whether a call with no credential is refused.
func (a Auth) NeedsCredential() bool {
	return a.Mode != ModeNone && a.Mode != ModePassthrough && !a.AllowUnauthenticated
}

// Passthrough reports whether credentials are left for the agent to check.
func (a Auth) Passthrough() bool { return a.Mode == ModePassthrough || a.Mode == ModePassthroughStrict }

// Verifies reports whether the gateway itself checks credentials.
func (a Auth) Verifies() bool { return a.Mode == ModeJWT || a.Mode == ModeAPIKey }

// NeedsPossession reports whether a token that is bound to no key is refused.
func (a Auth) NeedsPossession() bool { return a.RequirePossession && a.Mode == ModeJWT }

// Scheme is one accepted kind of credential. Exactly one of JWT and APIKey is set.
type Scheme struct {
	Type   string  `yaml:"type" enum:"bearer"`
	JWT    *JWT    `yaml:"jwt"`
	APIKey *APIKey `yaml:"api_key"`
}

// APIKey is a shared secret and the caller that it stands for.
type APIKey struct {
	Secret      Secret   `yaml:"secret"`
	Subject     string   `yaml:"subject"`
	Teams       []string `yaml:"teams"`
	Permissions []string `yaml:"permissions"` // nil leaves it to RBAC's defaults; empty grants none
}

// RateLimit holds the limits below the global one, each in requests a minute. 0 is off.
type RateLimit struct {
	Enabled  bool      `yaml:"enabled"`
	IP       IPLimit   `yaml:"ip"`
	User     UserLimit `yaml:"user"`
	PerAgent int       `yaml:"per_agent"`
	Reads    ReadLimit `yaml:"reads"`
	Work     Work      `yaml:"work"` // for each caller and agent
	// MaxStreams is the default of each agent's own.
	MaxStreams int `yaml:"max_streams"`
}

// ReadLimit is the allowance for calls that change nothing. Where a rate is 0, they count as any other call does.
type ReadLimit struct {
	PerUser  int `yaml:"per_user"`
	Burst    int `yaml:"burst"`
	PerAgent int `yaml:"per_agent"`
}

// IPLimit is the limit for each client address.
type IPLimit struct {
	PerIP           int           `yaml:"per_ip"`
	ExemptVerified  bool          `yaml:"exempt_verified"`
	Burst           int           `yaml:"burst"`
	CleanupInterval time.Duration `yaml:"cleanup_interval"`
}

// UserLimit is the limit for each subject.
type UserLimit struct {
	PerUser         int           `yaml:"per_user"`
	Burst           int           `yaml:"burst"`
	CleanupInterval time.Duration `yaml:"cleanup_interval"`
}

// Work limits sends and streams. 0 is off.
type Work struct {
	MaxConcurrent int `yaml:"max_concurrent"`
	PerMinute     int `yaml:"per_minute"`
	Budget        int `yaml:"budget"` // cost a minute
}

// What happens to a repeated nonce, and where a nonce is looked for.
const (
	NonceWarn    = "warn"
	NonceRequire = "require"

	NonceAuto    = "auto"
	NonceHeader  = "header"
	NonceRPCID   = "jsonrpc-id"
	NonceContent = "content"
)

// Replay is the defence against a call that is sent again.
type Replay struct {
	Enabled         bool          `yaml:"enabled"`
	Window          time.Duration `yaml:"window"`
	ClockSkew       time.Duration `yaml:"clock_skew"`
	CleanupInterval time.Duration `yaml:"cleanup_interval"`
	NoncePolicy     string        `yaml:"nonce_policy" enum:"warn,require"`
	NonceSource     string        `yaml:"nonce_source" enum:"auto,content,header,jsonrpc-id"`
	Store           string        `yaml:"store" enum:"memory,redis"`
	RedisURL        Secret        `yaml:"redis_url"` // in force as Storage.RedisURL
}

// RBAC says which permissions callers have.
type RBAC struct {
	Roles              map[string][]string `yaml:"roles"` // the operator's own; rego/ has the predefined ones
	DefaultPermissions []string            `yaml:"default_permissions"`
	Scopes             string              `yaml:"scopes" enum:"grant,limit"`
}

// What a token's agents.* scopes do: they are its permissions, or they only narrow those of its roles or the defaults.
const (
	ScopesGrant = "grant"
	ScopesLimit = "limit"
)

// The values of a key that allows or denies.
const (
	Allow = "allow"
	Deny  = "deny"
)

// Tasks says how long owners are remembered, and what happens without one.
type Tasks struct {
	Unknown        string        `yaml:"unknown" enum:"deny,allow"`
	ClientContexts string        `yaml:"client_contexts" enum:"allow,deny"`
	TTL            time.Duration `yaml:"ttl"`
	ContextTTL     time.Duration `yaml:"context_ttl"`
}
