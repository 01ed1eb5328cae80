package tasks

// bindingExpired is for the rows that say which instance has a task or a context. They go after its owner.
const bindingExpired = `since < $1 AND NOT EXISTS (SELECT 1 FROM task_owners WHERE task_owners.id = instance_bindings.id)
	AND NOT EXISTS (SELECT 1 FROM context_owners WHERE context_owners.id = instance_bindings.id)`

// ContextKey is TaskKey for a context. It is "" for none, and for one that all callers share.
func (c *Ownership) ContextKey(id string) string {
	if c.unlessShared(id) == "" {
		return ""
	}
	return c.keyOf(c.context(id))
}
