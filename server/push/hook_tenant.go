package push

// Tenant is that of the call that registered the hook.
func (h *Hook) Tenant() string { return h.to.Tenant }
