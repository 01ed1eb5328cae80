package config

import (
	"math"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	// ManagementHost is the only address that the management listener binds.
	ManagementHost = "127.0.0.1"
	// shortToken is the length below which a management token draws a warning.
	shortToken = 16
)

// MCP is the management listener.
type MCP struct {
	Enabled bool    `yaml:"enabled"`
	Port    int     `yaml:"port"` // 0 picks a free one
	Auth    MCPAuth `yaml:"auth"`
}

// MCPAuth says who may change the gateway there.
type MCPAuth struct {
	Token Secret `yaml:"token"` // with "", nobody
}

func (c *checker) mcp(cfg *Config, at *yamldoc.Node) {
	mcp := &cfg.MCP
	if mcp.Port < 0 || mcp.Port > math.MaxUint16 {
		c.fail(at.Lookup("port"), "must be from 0 to 65535")
	} else if mcp.Enabled && mcp.Port != 0 && mcp.Port == cfg.Listen.Port {
		c.fail(at.Lookup("port"), "listen.port is the same; give the management listener a port of its own")
	}
	token := strings.TrimSpace(string(mcp.Auth.Token))
	mcp.Auth.Token = Secret(token)
	switch {
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		c.fail(at.Lookup("auth", "token"), "a bearer token holds only visible ASCII characters, and no spaces")
	case mcp.Enabled && token != "" && len(token) < shortToken:
		c.warn(at.Lookup("auth", "token"), "a token of under %d characters can be guessed by any program on this machine", shortToken)
	}
}
