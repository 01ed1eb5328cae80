# METADATA
# description: Stands in for security.rbac and security.tasks, which the gateway supplies as data.
package sentinel.settings

# METADATA
# description: The operator's own roles.
roles := {"viewer": ["agents.invoke"], "auditor": ["agents.read"], "suspended": []}

# METADATA
# description: The permissions of a caller that has none by any other way.
default_permissions := ["agents.read", "agents.invoke"]

# METADATA
# description: security.rbac.scopes.
scopes := "grant"

# METADATA
# description: security.tasks.unknown.
unknown_tasks := "deny"

# METADATA
# description: security.tasks.client_contexts.
client_contexts := "allow"
