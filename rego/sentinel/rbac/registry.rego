package sentinel.rbac

import data.sentinel.identity

# The method alone would not do: an agent's extra method may have any name.
_registry_method := input.request.method if input.request.protocol == "registry"

_registry_permissions := {
	"agents/list": "agents.read",
	"agents/get": "agents.read",
	"agents/create": "agents.create",
	"agents/update": "agents.update",
	"agents/delete": "agents.delete",
	"agents/shareHost": "agents.update",
}

_registry_read if _registry_method in {"agents/list", "agents/get"}

# Why a write is refused to a caller who has its permission and may see the agent.
_write_denial := "writes need a verified caller" if {
	not identity.verified
} else := _overreach if not _admin

_overreach := "the agent is the operator's" if {
	_registry_method == "agents/shareHost"
	input.registry.read_only
} else := "neither the owner nor in the agent's team" if {
	_registry_method != "agents/create"
	not input.registry.read_only # that is refused to everyone, as a conflict
	not _owner
	not _teammate
} else := "the team is not the caller's" if {
	input.registry.assigns_team != ""
	not input.registry.assigns_team in identity.teams
} else := "only an admin may name another owner" if {
	input.registry.assigns_owner
}

_registry_denial := _write_denial if {
	input.request.protocol == "registry"
	not _registry_read
}
