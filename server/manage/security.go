package manage

import (
	"slices"

	"github.com/sentinel/sentinel/server/config"
)

// Protection is one defence, and whether it is in force.
type Protection struct {
	Name string `json:"name"`
	On   bool   `json:"on"`
	// Setting is the key that decides it.
	Setting string `json:"setting"`
}

// SecurityReport says what is on and off.
type SecurityReport struct {
	AuthMode    string       `json:"auth_mode"`
	Protections []Protection `json:"protections"`
	// Warnings are those that "sentinel validate" gives.
	Warnings []string `json:"warnings"`
}

// Security reports on the configuration that is in force.
func (m *Manager) Security() SecurityReport {
	state := m.State()
	cfg, security := state.Config, &state.Config.Security
	limit, replay := &security.RateLimit, &security.Replay
	noAgent := func(is func(config.Agent) bool) bool { return !slices.ContainsFunc(cfg.Agents, is) }
	report := SecurityReport{AuthMode: security.Auth.Mode, Warnings: []string{}, Protections: []Protection{
		{"loopback_only", cfg.Listen.Loopback(), "listen.host"},
		{"tls", cfg.Listen.TLS.CertFile != "", "listen.tls"},
		{"credentials_required", security.Auth.NeedsCredential(), "security.auth"},
		{"credentials_verified", security.Auth.Verifies(), "security.auth.mode"},
		{"possession_required", security.Auth.RequirePossession, "security.auth.require_possession"},
		{"global_rate_limit", cfg.Listen.GlobalRateLimit > 0, "listen.global_rate_limit"},
		{"ip_rate_limit", limit.Enabled && limit.IP.PerIP > 0, "security.rate_limit.ip"},
		{"user_rate_limit", limit.Enabled && limit.User.PerUser > 0, "security.rate_limit.user"},
		{"agent_rate_limit", limit.Enabled && limit.PerAgent > 0, "security.rate_limit.per_agent"},
		{"fair_shares", limit.Enabled && limit.Work != config.Work{}, "security.rate_limit.work"},
		{"replays_detected", replay.Enabled, "security.replay.enabled"},
		{"replays_refused", replay.Enabled && replay.NoncePolicy == config.NonceRequire, "security.replay.nonce_policy"},
		{"policy_rules", state.Policy != nil && state.Policy.RuleCount()+len(state.Policy.CustomModules()) > 0, "security.policies"},
		{"default_deny", security.DefaultEffect == config.Deny, "security.default_effect"},
		{"signed_bundles", len(cfg.Bundles) > 0, "bundles"},
		{"unknown_tasks_refused", security.Tasks.Unknown == config.Deny, "security.tasks.unknown"},
		{"card_signatures_required", security.CardSignature.Require, "security.card_signature.require"},
		{"card_changes_held", noAgent(func(a config.Agent) bool { return a.CardChangePolicy == config.CardChangeAuto }), "agents[].card_change_policy"},
		{"cards_signed", cfg.Card.SigningKey != "", "card.signing_key"},
		{"plain_http_agents_refused", noAgent(func(a config.Agent) bool { return a.AllowInsecure }), "agents[].allow_insecure"},
		{"private_webhooks_refused", security.Push.BlockPrivateNetworks, "security.push.block_private_networks"},
		{"plain_http_webhooks_refused", security.Push.RequireHTTPS, "security.push.require_https"},
		{"webhooks_relayed", security.Push.Relays(), "security.push.relay"},
		{"every_decision_audited", min(cfg.Logging.Audit.SamplingRate, cfg.Logging.Audit.ErrorSamplingRate) == 1, "logging.audit"},
		{"management_token", cfg.MCP.Auth.Token != "", "mcp.auth.token"},
	}}
	for _, warning := range cfg.Warnings {
		report.Warnings = append(report.Warnings, warning.String())
	}
	return report
}
