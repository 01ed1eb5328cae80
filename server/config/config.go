// Package config loads sentinel.yaml.
//
// A Config that was loaded is complete and checked: defaults are filled in, words
// are in their canonical case and paths are absolute. Every key of the file is a
// field here, and any other key is an error. No message holds a secret.
package config

import (
	"log/slog"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Config is the whole of sentinel.yaml. It is read-only once loaded.
type Config struct {
	Path     string           `yaml:"-"` // the file, or ""
	Warnings yamldoc.Problems `yaml:"-"`

	ExternalURL string    `yaml:"external_url"` // no trailing slash; may have a path
	Listen      Listen    `yaml:"listen"`
	Agents      []Agent   `yaml:"agents"`
	Security    Security  `yaml:"security"`
	Card        Cards     `yaml:"card"`
	Identity    *Identity `yaml:"identity"` // nil is off
	AgentAuth   AgentAuth `yaml:"agent_auth"`
	Bundles     []Bundle  `yaml:"bundles"`
	Storage     Storage   `yaml:"storage"`
	Logging     Logging   `yaml:"logging"`
	History     History   `yaml:"history"`
	Telemetry   Telemetry `yaml:"telemetry"`
	MCP         MCP       `yaml:"mcp"`

	// TopLevelPolicies is another place to write Security.Policies. Loading moves it there.
	TopLevelPolicies compiler.Rules `yaml:"policies"`
}

// DefaultAgent names the agent that is also served at /: the only one, or the
// one marked as default. It is "" when there is none.
func (c *Config) DefaultAgent() string {
	for _, agent := range c.Agents {
		if agent.Default || len(c.Agents) == 1 {
			return agent.Name
		}
	}
	return ""
}

// Listen is where and how the gateway accepts calls.
type Listen struct {
	Host                       string        `yaml:"host"` // an IPv6 address has no brackets
	Port                       int           `yaml:"port"` // 0 picks a free one
	MaxConnections             int           `yaml:"max_connections"`
	GlobalRateLimit            int           `yaml:"global_rate_limit"` // a minute; 0 is off
	TrustedProxies             Networks      `yaml:"trusted_proxies"`
	MaxBodySize                ByteSize      `yaml:"max_body_size"`
	MaxBuffered                ByteSize      `yaml:"max_buffered"`
	AllowedHosts               []string      `yaml:"allowed_hosts"` // lower case, no port or brackets; may be * or *.example.com
	CORSOrigins                []string      `yaml:"cors_origins"`
	AllowPublicUnauthenticated bool          `yaml:"allow_public_unauthenticated"`
	ShutdownDelay              time.Duration `yaml:"shutdown_delay"`
	ShutdownTimeout            time.Duration `yaml:"shutdown_timeout"`
	GRPC                       bool          `yaml:"grpc"`
	TLS                        TLS           `yaml:"tls"`
}

// Loopback reports whether only this machine can reach the gateway.
func (l Listen) Loopback() bool { return IsLoopback(l.Host) }

// TLS is the gateway's own certificate. Both files are set, or neither.
type TLS struct {
	CertFile string `yaml:"cert_file"`
	KeyFile  string `yaml:"key_file"`
	// ClientCAFile holds the authorities of the certificates that clients may present.
	ClientCAFile string `yaml:"client_ca_file"`
}

// Who may see and call an agent.
const (
	VisibilityPublic  = "public"
	VisibilityTeam    = "team"
	VisibilityPrivate = "private"
)

// Agent is an A2A agent behind the gateway.
type Agent struct {
	Name                 string            `yaml:"name"` // safe as one path segment; unique ignoring case
	URL                  string            `yaml:"url"`
	URLs                 []string          `yaml:"urls"` // of its instances
	Affinity             bool              `yaml:"affinity"`
	GRPCURL              string            `yaml:"grpc_url"` // a scheme, a host and perhaps a port
	Default              bool              `yaml:"default"`
	CardPath             string            `yaml:"card_path"`    // below URL, perhaps with a query; "" tries both well-known names
	CardHeaders          map[string]Secret `yaml:"card_headers"` // for card fetches only, over Headers
	CallPath             string            `yaml:"call_path"`    // as CardPath; "" follows the card
	PollInterval         time.Duration     `yaml:"poll_interval"`
	Timeout              time.Duration     `yaml:"timeout"` // of a card fetch
	RequestTimeout       time.Duration     `yaml:"request_timeout"`
	StreamIdleTimeout    time.Duration     `yaml:"stream_idle_timeout"`
	MaxStreams           int               `yaml:"max_streams"`
	AllowInsecure        bool              `yaml:"allow_insecure"`
	CAFile               string            `yaml:"ca_file"`
	ExtraMethods         []string          `yaml:"extra_methods"` // never a spelling of a known operation
	IgnoreMetadataIDs    bool              `yaml:"ignore_metadata_ids"`
	SharedContexts       []string          `yaml:"shared_contexts"` // ids that belong to no one caller
	ForwardAuthorization bool              `yaml:"forward_authorization"`
	Headers              map[string]Secret `yaml:"headers"` // under canonical names
	Auth                 *AgentCredential  `yaml:"auth"`
	TLS                  ClientTLS         `yaml:"tls"`
	CallerToken          *CallerToken      `yaml:"caller_token"` // nil gives the agent none
	MayCall              []string          `yaml:"may_call"`
	Translate            bool              `yaml:"translate"`
	Dialect              string            `yaml:"dialect" enum:"0.3,1.0,0.3-json-rpc,0.3-rest,1.0-json-rpc,1.0-rest,1.0-grpc"`
	Visibility           string            `yaml:"visibility" enum:"public,team,private"`
	TeamID               string            `yaml:"team_id"`
	OwnerEmail           string            `yaml:"owner_email"`
	Card                 Card              `yaml:"card"`
	CardChangePolicy     string            `yaml:"card_change_policy" enum:"alert,auto,approve"`
	Limits               Work              `yaml:"limits"` // of all callers together
	HealthCheck          HealthCheck       `yaml:"health_check"`

	Registered *Registration `yaml:"-"` // nil for an agent of the file
}

// Registration is what sets an agent apart that a caller registered at run time.
type Registration struct {
	ID string
	// Exempt lists the internal names and addresses at which the address guard lets it be reached.
	Exempt []string
}

// ID is what the agent's tasks and pinned card are kept under. A later agent of the same name has another, if it is registered.
func (a *Agent) ID() string {
	if a.Registered != nil {
		return a.Registered.ID
	}
	return a.Name
}

// Card says how an agent's card is served.
type Card struct {
	Public bool `yaml:"public"`
}

// HealthCheck says how an agent is probed.
type HealthCheck struct {
	Enabled  bool          `yaml:"enabled"`
	Interval time.Duration `yaml:"interval"`
}

// Logging is the operational log and the audit log.
type Logging struct {
	Level slog.Level `yaml:"level" enum:"debug,info,warn,error"`
	Audit Audit      `yaml:"audit"`
}

// AuditStdout is the Audit.Output that is not a file.
const AuditStdout = "stdout"

// Audit says where decisions are written, and how many of them.
type Audit struct {
	Output            string   `yaml:"output"`
	SamplingRate      float64  `yaml:"sampling_rate"`
	ErrorSamplingRate float64  `yaml:"error_sampling_rate"`
	MaxBodyLogSize    ByteSize `yaml:"max_body_log_size"` // 0 logs no bodies
	SigningKey        string   `yaml:"signing_key"`       // "" leaves the lines unsigned
}
