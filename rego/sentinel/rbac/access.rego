# METADATA
# description: Whether the caller has the permission for a call, and may see the agent.
package sentinel.rbac

import data.sentinel.identity

# METADATA
# description: The call passes RBAC.
# scope: document
default allow := false

allow if {
	input.request.method == "agent/card"
	input.agent.visibility == "public"
	input.agent.card_public == true
	_reachable
}

allow if {
	_reachable
	_identified
	_permitted
	_visible
	not _registry_denial
}

# METADATA
# description: Why a call that is not allowed was refused.
denial := {"detail": "the agent is not in its caller's may_call"} if {
	not _reachable
} else := {"detail": "the card needs credentials"} if {
	not _identified
} else := {"detail": concat(" ", ["missing permission", _needed]), "missing_permission": _needed} if {
	not _permitted
} else := {"detail": concat(" ", [input.agent.visibility, "visibility mismatch"])} if {
	not _visible
} else := {"detail": _registry_denial}

_reachable if not identity.delegated

_reachable if input.agent.name in input.caller.may_call

# Anonymous callers hold the default permissions, which must not open a card that is not public.
_identified if input.caller.subject != ""

_identified if {
	input.request.method != "agent/card"
	not _registry_read
}

_identified if {
	_registry_read
	input.agent.card_public == true
}

default _needed := "agents.invoke"

_needed := "agents.read" if input.request.method in {"agent/card", "agent/getAuthenticatedExtendedCard"}

_needed := object.get(_registry_permissions, input.request.method, "agents.admin") if {
	input.request.protocol == "registry"
}

_permitted if _needed in permissions

_permitted if {
	_registry_method == "agents/shareHost"
	_owner
}

_permitted if _admin

_admin if "agents.admin" in permissions

_visible if input.agent.visibility == "public"

_visible if _registry_method == "agents/create"

_visible if {
	input.agent.visibility in {"team", "private"}
	identity.verified
	_insider
}

_insider if _admin

_insider if _owner

_insider if {
	input.agent.visibility == "team"
	_teammate
}

_owner if identity.is_named(input.agent.owner_email)

_teammate if {
	input.agent.team_id != ""
	input.agent.team_id in identity.teams
}
