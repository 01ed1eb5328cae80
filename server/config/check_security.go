package config

import (
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
)

func (c *checker) policies(cfg *Config, root *yamldoc.Node) {
	if top := root.Get("policies"); top != nil {
		if root.Get("security").Get("policies") != nil {
			c.fail(top, "security.policies is set too; keep all the rules in one list")
		}
		cfg.Security.Policies, cfg.TopLevelPolicies = cfg.TopLevelPolicies, nil
	}
	names := make([]string, len(cfg.Agents))
	for i, agent := range cfg.Agents {
		names[i] = agent.Name
	}
	c.warnings = append(c.warnings, cfg.Security.Policies.UnknownAgents(names)...)
	c.warnings = append(c.warnings, cfg.Security.ContentRules.AsRules().UnknownAgents(names)...)
	c.warnings = append(c.warnings, cfg.Security.Quotas.AsRules().UnknownAgents(names)...)
}

func (c *checker) rateLimit(limit RateLimit, at *yamldoc.Node) {
	c.atLeast(0, limit.IP.PerIP, at.Lookup("ip", "per_ip"))
	c.atLeast(1, limit.IP.Burst, at.Lookup("ip", "burst"))
	c.positive(limit.IP.CleanupInterval, at.Lookup("ip", "cleanup_interval"))
	c.atLeast(0, limit.User.PerUser, at.Lookup("user", "per_user"))
	c.atLeast(1, limit.User.Burst, at.Lookup("user", "burst"))
	c.positive(limit.User.CleanupInterval, at.Lookup("user", "cleanup_interval"))
	c.atLeast(0, limit.PerAgent, at.Lookup("per_agent"))
	c.atLeast(0, limit.Reads.PerUser, at.Lookup("reads", "per_user"))
	c.atLeast(1, limit.Reads.Burst, at.Lookup("reads", "burst"))
	c.atLeast(0, limit.Reads.PerAgent, at.Lookup("reads", "per_agent"))
	c.atLeast(1, limit.MaxStreams, at.Lookup("max_streams"))
	c.work(limit.Work, at.Lookup("work"))
	if burst := at.Get("reads").Get("burst"); burst != nil && limit.Reads.PerUser == 0 {
		c.warn(burst, "has no effect without reads.per_user")
	}
}

// inheritStreams gives security.rate_limit.max_streams to the agents that set none of their own.
func inheritStreams(cfg *Config, root *yamldoc.Node) {
	for i := range cfg.Agents {
		if root.Lookup("agents", i).Get("max_streams") == nil {
			cfg.Agents[i].MaxStreams = max(cfg.Security.RateLimit.MaxStreams, 1)
		}
	}
}

func (c *checker) work(work Work, at *yamldoc.Node) {
	c.atLeast(0, work.MaxConcurrent, at.Lookup("max_concurrent"))
	c.atLeast(0, work.PerMinute, at.Lookup("per_minute"))
	c.atLeast(0, work.Budget, at.Lookup("budget"))
}

func (c *checker) replay(replay Replay, at *yamldoc.Node) {
	c.positive(replay.Window, at.Lookup("window"))
	c.positive(replay.CleanupInterval, at.Lookup("cleanup_interval"))
	c.notNegative(replay.ClockSkew, at.Lookup("clock_skew"))
}

func (c *checker) rbac(rbac *RBAC, at *yamldoc.Node) {
	c.names(rbac.DefaultPermissions, at.Lookup("default_permissions"))
	for _, role := range at.Get("roles").Entries() {
		c.names(rbac.Roles[role.Key.Text()], role.Value)
	}
}

func (c *checker) tasks(tasks Tasks, at *yamldoc.Node) {
	c.positive(tasks.TTL, at.Lookup("ttl"))
	c.positive(tasks.ContextTTL, at.Lookup("context_ttl"))
}

// quotas warns of one whose methods start no work, since it would count nothing.
func (c *checker) quotas(quotas compiler.Quotas, at *yamldoc.Node) {
	startsWork := func(name string) bool {
		operation, _ := a2a.LookupOperation(name)
		return operation.SendsMessage()
	}
	for i, quota := range quotas {
		for _, condition := range quota.Conditions {
			if method, ok := condition.(compiler.Method); ok && !slices.ContainsFunc(method.Names, startsWork) {
				c.warn(at.Lookup(i, "conditions", "method"), "a quota counts only message/send and message/stream, so this one counts nothing")
			}
		}
	}
}
