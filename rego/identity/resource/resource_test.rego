package identity.resource_test

import data.identity.resource

_user := {"id": "u", "workspace": "w", "role": "viewer", "token_role": "viewer", "groups": ["g"], "token_groups": ["g"]}

_private := {"workspace_id": "w", "owner_id": "o", "visibility": "private", "shares": []}

_as(role) := {"role": role, "token_role": role}

_shared(kind, id, permission) := {"shares": [{"grantee_type": kind, "grantee_id": id, "permission": permission}]}

test_view_edit_and_share[name] if {
	some name, [user, record, expected] in {
		"private": [_as("editor"), {}, [false, false, false]],
		"its owner": [{}, {"owner_id": "u"}, [true, true, true]],
		"its owner, who has left": [{"role": ""}, {"owner_id": "u"}, [false, false, false]],
		"an admin": [_as("admin"), {}, [true, true, true]],
		"another workspace": [_as("owner"), {"workspace_id": "x", "owner_id": "u"}, [false, false, false]],
		"open to a viewer": [{}, {"visibility": "workspace"}, [true, false, false]],
		"open to an editor": [_as("editor"), {"visibility": "workspace"}, [true, true, false]],
		"shared to view": [{}, _shared("user", "u", "view"), [true, false, false]],
		"shared to edit": [{}, _shared("user", "u", "edit"), [true, true, false]],
		"shared with another": [{}, _shared("user", "g", "edit"), [false, false, false]],
		"shared with a group": [{}, _shared("group", "g", "edit"), [true, true, false]],
		"a token without groups": [{"token_groups": []}, _shared("group", "g", "edit"), [false, false, false]],
		"has left the group": [{"groups": []}, _shared("group", "g", "edit"), [false, false, false]],
	}

	checks := [{"resource": object.union(_private, record), "action": action} | some action in ["view", "edit", "share"]]
	resource.answers == expected with input as {"user": object.union(_user, user), "checks": checks}
}

test_an_unregistered_resource_is_closed if {
	asked := {"user": object.union(_user, _as("owner")), "checks": [{"resource": null, "action": "view"}]}
	resource.answers == [false] with input as asked
}
