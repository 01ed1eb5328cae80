# METADATA
# description: Who may view, edit and share the resources that services register. There are no deny rules.
package identity.resource

import data.identity.workspace

# METADATA
# description: For each of input.checks, whether the user may do its action on its resource.
# entrypoint: true
answers := [answer |
	some check in input.checks
	answer := _allowed(check.resource, check.action)
]

# METADATA
# description: Whether the user may do anything with every resource of their workspace.
# entrypoint: true
default full_access := false

full_access if workspace.user_rank >= workspace.rank.admin

default _allowed(_, _) := false

_allowed(resource, action) if {
	resource.workspace_id == input.user.workspace
	workspace.user_rank > 0
	_reaches(resource, action)
}

_reaches(_, _) if full_access

_reaches(resource, _) if resource.owner_id == input.user.id

_reaches(resource, "view") if resource.visibility == "workspace"

_reaches(resource, "edit") if {
	resource.visibility == "workspace"
	workspace.user_rank >= workspace.rank.editor
}

_reaches(resource, action) if {
	some share in resource.shares
	_is_grantee(share)
	action in {"view", share.permission}
}

_is_grantee(share) if [share.grantee_type, share.grantee_id] == ["user", input.user.id]

# Joining a group counts from the next token, and leaving it at once.
_is_grantee(share) if {
	share.grantee_type == "group"
	share.grantee_id in input.user.token_groups
	share.grantee_id in input.user.groups
}
