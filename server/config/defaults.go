package config

import (
	"log/slog"
	"time"
)

const (
	day        = 24 * time.Hour
	maxStreams = 10
)

// Default returns the configuration that an empty file gives.
func Default() *Config {
	return &Config{
		Listen: Listen{
			Host:            "127.0.0.1",
			Port:            8080,
			MaxConnections:  1000,
			GlobalRateLimit: 5000,
			MaxBodySize:     10 * megabyte,
			MaxBuffered:     192 * megabyte,
			ShutdownTimeout: 30 * time.Second,
		},
		Security: Security{
			Auth: Auth{Mode: ModePassthroughStrict},
			RateLimit: RateLimit{
				Enabled:    true,
				IP:         IPLimit{PerIP: 200, Burst: 50, CleanupInterval: 5 * time.Minute},
				User:       UserLimit{PerUser: 100, Burst: 20, CleanupInterval: 5 * time.Minute},
				PerAgent:   500,
				Reads:      ReadLimit{Burst: 60},
				MaxStreams: maxStreams,
				Work:       Work{MaxConcurrent: 4, PerMinute: 60, Budget: 60},
			},
			Replay: Replay{
				Enabled:         true,
				Window:          5 * time.Minute,
				ClockSkew:       5 * time.Second,
				CleanupInterval: time.Minute,
				NoncePolicy:     NonceWarn,
				NonceSource:     NonceAuto,
				Store:           StoreMemory,
			},
			Approvals:     Approvals{Wait: 5 * time.Minute, TTL: time.Hour, MaxPerCaller: 32, MaxTotal: 1000},
			Delegation:    Delegation{MaxDepth: 5, MaxCalls: 100},
			DefaultEffect: Allow,
			RBAC:          RBAC{DefaultPermissions: []string{"agents.read", "agents.invoke"}, Scopes: ScopesGrant},
			Tasks:         Tasks{Unknown: Deny, ClientContexts: Allow, TTL: 7 * day, ContextTTL: 365 * day},
			CardSignature: CardSignature{Algorithms: []string{"ES256", "EdDSA"}, CacheTTL: time.Hour},
			Push:          Push{BlockPrivateNetworks: true, RequireHTTPS: true, DNSFailPolicy: "block"},
		},
		AgentAuth: AgentAuth{
			SessionTTL: time.Hour, MaxLifetime: day, ApprovalTTL: 10 * time.Minute, PendingTTL: day,
			RateLimit: AgentAuthLimits{PerAgent: 60, PerHost: 300, Overall: 3000, PerAddress: 30, UserCodes: 20},
		},
		Card:    Cards{Public: true},
		History: History{Retention: 7 * day, MaxSize: gigabyte},
		MCP:     MCP{Port: 8081},
		Storage: Storage{Dir: ".sentinel"},
		Logging: Logging{
			Level: slog.LevelInfo,
			Audit: Audit{Output: AuditStdout, SamplingRate: 1, ErrorSamplingRate: 1},
		},
	}
}

// SetDefaults makes a an agent with nothing set.
func (a *Agent) SetDefaults() {
	*a = Agent{
		Affinity:          true,
		PollInterval:      time.Minute,
		Timeout:           30 * time.Second,
		RequestTimeout:    10 * time.Minute,
		StreamIdleTimeout: 10 * time.Minute,
		MaxStreams:        maxStreams,
		Visibility:        VisibilityPublic,
		Card:              Card{Public: true},
		CardChangePolicy:  CardChangeAlert,
		HealthCheck:       HealthCheck{Enabled: true, Interval: 30 * time.Second},
	}
}

// SetDefaults makes s a scheme with nothing set.
func (s *Scheme) SetDefaults() { *s = Scheme{Type: "bearer"} }

// SetDefaults makes k a key with nothing set.
func (k *APIKey) SetDefaults() { *k = APIKey{Subject: "api-key-user"} }
