package sentinel.rbac_test

import data.sentinel.rbac

_owner := {"subject": "Own@x.io"}

_mate := {"teams": ["eng"]}

_admin := {"roles": ["admin"]}

_outsider := "neither the owner nor in the agent's team"

test_registry[name] if {
	some name, [caller, agent, method, change, expected] in {
		"reader creates": [{"permissions": ["agents.read"]}, {}, "create", {}, "missing permission agents.create"],
		"for own team": [_mate, {"visibility": "team"}, "create", {"assigns_team": "eng"}, "allow"],
		"for another team": [_mate, {}, "create", {"assigns_team": "hr"}, "the team is not the caller's"],
		"owner moves it away": [_owner, {}, "update", {"assigns_team": "hr"}, "the team is not the caller's"],
		"mate takes it": [_mate, {}, "update", {"assigns_owner": true}, "only an admin may name another owner"],
		"mate updates": [_mate, {}, "update", {}, "allow"],
		"mate and private": [_mate, {"visibility": "private"}, "update", {}, "private visibility mismatch"],
		"owner deletes": [_owner, {"visibility": "private"}, "delete", {}, "allow"],
		"outsider and public": [{}, {}, "delete", {}, _outsider],
		"no team on either side": [{"teams": [""]}, {"team_id": ""}, "delete", {}, _outsider],
		"admin": [_admin, {"visibility": "private"}, "update", {"assigns_team": "hr", "assigns_owner": true}, "allow"],
		"unverified": [{"verified": false}, {}, "create", {}, "writes need a verified caller"],
		"outsider's host": [{}, {}, "shareHost", {}, _outsider],
		"own host": [object.union(_owner, {"permissions": []}), {}, "shareHost", {}, "allow"],
		"team's host": [object.union(_mate, {"permissions": []}), {}, "shareHost", {}, "missing permission agents.update"],
		"operator's host": [_owner, {}, "shareHost", {"read_only": true}, "the agent is the operator's"],
		"anonymous reads": [{"verified": false, "subject": ""}, {"card_public": true}, "get", {}, "allow"],
		"anonymous and closed": [{"verified": false, "subject": ""}, {}, "get", {}, "the card needs credentials"],
	}

	asked := object.union(_call(object.union({"roles": ["developer"]}, caller), agent, concat("/", ["agents", method])), {
		"request": {"protocol": "registry"},
		"registry": object.union({"assigns_team": "", "assigns_owner": false, "read_only": false}, change),
	})

	_outcome == expected with input as asked
		with data.sentinel.settings.default_permissions as ["agents.read", "agents.create"]
}

test_an_extra_method_is_no_registry_method if {
	not rbac.allow with input as _call({"permissions": ["agents.read"]}, {}, "agents/get")
}
