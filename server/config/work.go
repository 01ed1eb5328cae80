package config

import (
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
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

// Work limits sends and streams. 0 is off.
type Work struct {
	MaxConcurrent int `yaml:"max_concurrent"`
	PerMinute     int `yaml:"per_minute"`
	Budget        int `yaml:"budget"` // cost a minute
}

func (c *checker) tasks(tasks Tasks, at *yamldoc.Node) {
	c.positive(tasks.TTL, at.Lookup("ttl"))
	c.positive(tasks.ContextTTL, at.Lookup("context_ttl"))
}

func (c *checker) work(work Work, at *yamldoc.Node) {
	c.atLeast(0, work.MaxConcurrent, at.Lookup("max_concurrent"))
	c.atLeast(0, work.PerMinute, at.Lookup("per_minute"))
	c.atLeast(0, work.Budget, at.Lookup("budget"))
}

func (c *checker) callerHeader(cfg *Config, at *yamldoc.Node) {
	name := &cfg.Security.Auth.CallerHeader
	switch *name = http.CanonicalHeaderKey(*name); {
	case *name == "":
	case !httpguts.ValidHeaderFieldName(*name) || *name == "Authorization" || *name == "Cookie":
		c.fail(at, "expected the name of a header that holds no credential, such as X-End-User")
	case len(cfg.Listen.TrustedProxies) == 0:
		c.warn(at, "this header counts only from a trusted proxy, and listen.trusted_proxies is empty")
	}
}
