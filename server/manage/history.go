package manage

func (m *Manager) historyActions() map[string]action { return map[string]action{} }
