package sentinel.rbac

import data.sentinel.identity
import data.sentinel.settings

# METADATA
# description: What the caller may do. An agent that acts for an admin gets only what an admin may do like anyone.
permissions := _held if {
	not identity.delegated
} else := (_held | _of_any_caller) - {"agents.admin", "tasks.admin"}

_of_any_caller contains permission if {
	"agents.admin" in _held
	some permission in ["agents.read", "agents.invoke"]
}

# From the first source that speaks of it.
_held := {permission | some permission in input.caller.permissions} if {
	input.caller.verified == true
	is_array(input.caller.permissions)
} else := _scoped if {
	input.caller.verified == true
	input.caller.scopes[0]
	count(_scopes) > 0
} else := _granted

# Whoever asks for a token chooses its scopes, so under `limit` they add nothing.
_scoped := {permission | some permission in (_granted | _scopes); _within_both(permission)} if {
	settings.scopes == "limit"
} else := _scopes

_within_both(permission) if {
	_includes(_granted, permission)
	_includes(input.caller.scopes, permission)
}

_includes(held, permission) if permission in held

_includes(held, permission) if {
	startswith(permission, "agents.")
	"agents.admin" in held
}

_granted := {permission | some granted in _role_grants; some permission in granted} if {
	input.caller.verified == true
	input.caller.roles[0]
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
