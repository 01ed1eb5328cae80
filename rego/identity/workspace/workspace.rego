# METADATA
# description: What a role in a workspace lets its holder do, there and at the gateway.
package identity.workspace

# METADATA
# description: The roles, from the lowest up.
rank := {"viewer": 1, "editor": 2, "admin": 3, "owner": 4}

# METADATA
# description: The permissions of each role at the gateway. They reach the workspace's own agents, and never all.
# entrypoint: true
agent_permissions := {
	"viewer": ["agents.read"],
	"editor": ["agents.read", "agents.invoke", "agents.create"],
	"admin": _manager,
	"owner": _manager,
}

_manager := ["agents.read", "agents.invoke", "agents.create", "agents.update", "agents.delete"]

# METADATA
# description: The user's rank. A promotion counts from the next token, and a demotion at once.
user_rank := min({object.get(rank, input.user.token_role, 0), object.get(rank, input.user.role, 0)})

# METADATA
# description: Why the user may not do input.action in input.workspace, or "" if they may.
# entrypoint: true
denial := "" if {
	input.user.admin_session == true
} else := _creation_denial if {
	input.action == "create"
} else := "The token is for another workspace" if {
	input.workspace != input.user.workspace
} else := "" if {
	user_rank >= rank[_needed]
} else := concat("", ["This needs the role ", _needed, " or above in the workspace"])

# A slug is a team name, and so opens whatever names that team.
default _creation_denial := "Only the service's admins create workspaces"

_creation_denial := "" if input.user.admin == true

default _needed := "owner"

_needed := "viewer" if input.action == "read"

# Only owners make or alter owners.
_needed := "admin" if {
	input.action == "manage"
	not "owner" in input.roles
}
