package sentinel.rbac

import data.sentinel.identity
import data.sentinel.settings

# METADATA
# description: What the caller may do, from the first source that speaks of it.
permissions := {permission | some permission in input.caller.permissions} if {
	identity.verified
	is_array(input.caller.permissions)
} else := _scopes if {
	identity.verified
	count(_scopes) > 0
} else := {permission | some granted in _role_grants; some permission in granted} if {
	identity.verified
	count(_role_grants) > 0
} else := {permission | some permission in settings.default_permissions}

_scopes contains scope if {
	some scope in input.caller.scopes
	startswith(scope, "agents.")
}

# The permissions of each of the caller's roles that is defined. The operator's definition wins.
_role_grants contains granted if {
	some role in input.caller.roles
	granted := object.get(settings.roles, role, object.get(_predefined_roles, role, null))
	granted != null
}

_predefined_roles := {
	"viewer": ["agents.read"],
	"developer": ["agents.read", "agents.invoke", "agents.create", "agents.update", "agents.delete"],
	"admin": ["agents.read", "agents.invoke", "agents.create", "agents.update", "agents.delete", "agents.admin"],
}
