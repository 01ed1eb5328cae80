package config

import (
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Approvals says how calls wait for a person.
type Approvals struct {
	Wait time.Duration `yaml:"wait"` // with 0, a call is refused at once and its caller sends it again
	TTL  time.Duration `yaml:"ttl"`
	// MaxPerCaller and MaxTotal bound the open requests, and also the calls that wait for them.
	MaxPerCaller int    `yaml:"max_per_caller"`
	MaxTotal     int    `yaml:"max_total"`
	NotifyURL    Secret `yaml:"notify_url"` // the path of a webhook is often its credential
	NotifySecret Secret `yaml:"notify_secret"`
}

func (c *checker) approvals(cfg *Config, at *yamldoc.Node) {
	approvals := &cfg.Security.Approvals
	c.notNegative(approvals.Wait, at.Lookup("wait"))
	c.positive(approvals.TTL, at.Lookup("ttl"))
	if approvals.Wait > approvals.TTL && at.Get("wait") != nil {
		c.warn(at.Lookup("wait"), "a call waits no longer than ttl, which is %v", approvals.TTL)
	}
	c.atLeast(1, approvals.MaxPerCaller, at.Lookup("max_per_caller"))
	c.atLeast(1, approvals.MaxTotal, at.Lookup("max_total"))
	approvals.NotifyURL = Secret(strings.TrimSpace(string(approvals.NotifyURL)))
	approvals.NotifySecret = Secret(strings.TrimSpace(string(approvals.NotifySecret)))
	if approvals.NotifyURL == "" {
		if approvals.NotifySecret != "" {
			c.warn(at.Lookup("notify_secret"), "has no effect without notify_url")
		}
		return
	}
	c.alwaysEncrypted(c.httpURL(string(approvals.NotifyURL), at.Lookup("notify_url")), at.Lookup("notify_url"))
	if approvals.NotifySecret == "" {
		c.fail(at.Lookup("notify_secret"), "notify_url needs notify_secret, with which each notice is signed")
	}
}
