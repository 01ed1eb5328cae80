package config

// VerifiesAnyone reports whether any caller can be verified: by a scheme, by Agent Auth or by the identity service.
func (c *Config) VerifiesAnyone() bool {
	auth := c.Security.Auth
	return auth.Verifies() || c.AgentAuth.Enabled || c.Identity != nil && auth.Mode != ModeNone
}

// CanStoreKeys reports whether an operator can create API keys: with the management token, as an admin, or on another replica.
func (c *Config) CanStoreKeys() bool {
	return c.MCP.Enabled && c.MCP.Auth.Token != "" || c.Identity != nil || c.Storage.URL != ""
}
