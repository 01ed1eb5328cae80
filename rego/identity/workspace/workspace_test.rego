package identity.workspace_test

import data.identity.workspace

_as(role) := {"workspace": "w", "role": role, "token_role": role}

test_who_may[name] if {
	some name, [user, action, roles, allowed] in {
		"viewer reads": [_as("viewer"), "read", [], true],
		"no longer a member": [object.union(_as("owner"), {"role": ""}), "read", [], false],
		"promoted since": [object.union(_as("viewer"), {"role": "owner"}), "manage", [], false],
		"another workspace": [object.union(_as("owner"), {"workspace": "x"}), "read", [], false],
		"editor manages": [_as("editor"), "manage", [], false],
		"admin manages": [_as("admin"), "manage", ["admin", "viewer"], true],
		"admin touches an owner": [_as("admin"), "manage", ["viewer", "owner"], false],
		"owner touches an owner": [_as("owner"), "manage", ["owner"], true],
		"admin deletes": [_as("admin"), "delete", [], false],
		"owner deletes": [_as("owner"), "delete", [], true],
		"owner creates": [_as("owner"), "create", [], false],
		"service admin creates": [object.union(_as("viewer"), {"admin": true}), "create", [], true],
		"service admin's token": [object.union(_as("viewer"), {"admin": true}), "manage", [], false],
		"admin session": [{"admin_session": true}, "delete", [], true],
	}

	denial := workspace.denial with input as {"user": user, "workspace": "w", "action": action, "roles": roles}
	permitted := denial == ""
	permitted == allowed
}

test_no_role_manages_all_agents if {
	every permissions in workspace.agent_permissions {
		not "agents.admin" in permissions
	}
}
