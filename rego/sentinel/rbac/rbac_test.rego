package sentinel.rbac_test

import data.sentinel.rbac

_defaults := {"agents.read", "agents.invoke"}

test_permissions[name] if {
	some name, [caller, expected] in {
		"claim first": [{"permissions": ["x"], "scopes": ["agents.read"], "roles": ["admin"]}, {"x"}],
		"empty claim": [{"permissions": [], "roles": ["admin"]}, set()],
		"scopes next": [{"permissions": null, "scopes": ["openid", "agents.read"], "roles": ["admin"]}, {"agents.read"}],
		"roles add up": [{"scopes": ["openid"], "roles": ["viewer", "auditor", "other"]}, _defaults],
		"role replaced": [{"roles": ["viewer"]}, {"agents.invoke"}],
		"predefined role": [{"roles": ["developer"]}, (_defaults | {"agents.create", "agents.update", "agents.delete"})],
		"empty role": [{"roles": ["suspended"]}, set()],
		"unknown role": [{"roles": ["other"]}, _defaults],
		"delegated admin": [{"chain": ["a"], "permissions": ["agents.admin", "tasks.admin"]}, _defaults],
		"delegated reader": [{"chain": ["a"], "roles": ["auditor"]}, {"agents.read"}],
		"unverified": [{"verified": false, "permissions": ["x"], "scopes": ["agents.x"], "roles": ["admin"]}, _defaults],
	}

	rbac.permissions == expected with input.caller as object.union({"verified": true}, caller)
}

test_scopes_that_only_limit[name] if {
	some name, [caller, expected] in {
		"no more than the role": [{"scopes": ["agents.admin"], "roles": ["auditor"]}, {"agents.read"}],
		"no more than the defaults": [{"scopes": ["agents.read", "agents.delete"]}, {"agents.read"}],
		"less than the role": [{"scopes": ["agents.invoke"], "roles": ["admin"]}, {"agents.invoke"}],
		"admin stands in": [{"scopes": ["agents.invoke"], "roles": ["root"]}, {"agents.invoke"}],
		"but not for tasks": [{"scopes": ["agents.admin"], "roles": ["root"]}, {"agents.admin"}],
		"tasks by name": [{"scopes": ["agents.read", "tasks.admin"], "roles": ["root"]}, {"agents.read", "tasks.admin"}],
		"nothing in common": [{"scopes": ["agents.invoke"], "roles": ["auditor"]}, set()],
		"other scopes": [{"scopes": ["openid"]}, _defaults],
		"claim first": [{"permissions": ["x"], "scopes": ["agents.read"]}, {"x"}],
	}

	rbac.permissions == expected with input.caller as object.union({"verified": true}, caller)
		with data.sentinel.settings.scopes as "limit"
		with data.sentinel.settings.roles as {"auditor": ["agents.read"], "root": ["agents.admin", "tasks.admin"]}
}

_call(caller, agent, method) := {
	"caller": object.union({"subject": "u1", "verified": true}, caller),
	"agent": object.union({"visibility": "public", "team_id": "eng", "owner_email": "Own@x.io"}, agent),
	"request": {"method": method},
}

_outcome := "allow" if rbac.allow

_outcome := rbac.denial.detail if not rbac.allow

test_visibility[name] if {
	some name, [caller, visibility, expected] in {
		"public": [{"subject": "", "verified": false}, "public", "allow"],
		"teammate": [{"teams": ["eng"]}, "team", "allow"],
		"owner outside the team": [{"subject": "Own@x.io"}, "team", "allow"],
		"outsider": [{"teams": ["hr"]}, "team", "team visibility mismatch"],
		"owner": [{"email": "own@x.io", "email_verified": true}, "private", "allow"],
		"unverified email": [{"email": "own@x.io"}, "private", "private visibility mismatch"],
		"teammate of private": [{"teams": ["eng"]}, "private", "private visibility mismatch"],
		"admin": [{"permissions": ["agents.admin"]}, "private", "allow"],
		"unknown visibility": [{"teams": ["eng"]}, "secret", "secret visibility mismatch"],
	}

	call := _call(caller, {"visibility": visibility}, "message/send")

	_outcome == expected with input as call
}

test_an_unverified_owner_stays_out if {
	caller := {"subject": "unverified:al", "verified": false}

	call := _call(caller, {"visibility": "private", "owner_email": "unverified:al"}, "tasks/get")

	_outcome != "allow" with input as call
}

test_an_empty_team_or_owner_is_nobody if {
	caller := {"teams": [""], "email": "", "email_verified": true}

	call := _call(caller, {"visibility": "team", "team_id": "", "owner_email": ""}, "tasks/get")

	_outcome != "allow" with input as call
}

test_needed_permission[name] if {
	some name, [held, card_public, method, expected] in {
		"public card": [[], true, "agent/card", "allow"],
		"guarded card": [["agents.invoke"], false, "agent/card", "missing permission agents.read"],
		"guarded card, reader": [["agents.read"], false, "agent/card", "allow"],
		"extended card": [[], true, "agent/getAuthenticatedExtendedCard", "missing permission agents.read"],
		"call": [["agents.read"], true, "tasks/get", "missing permission agents.invoke"],
	}

	call := _call({"permissions": held}, {"card_public": card_public}, method)

	_outcome == expected with input as call
}

test_a_guarded_card_needs_credentials if {
	call := _call({"subject": "", "verified": false}, {"card_public": false}, "agent/card")

	_outcome == "the card needs credentials" with input as call
}

test_a_team_agents_card_is_never_public if {
	call := _call({}, {"visibility": "team", "card_public": true}, "agent/card")

	_outcome == "team visibility mismatch" with input as call
}

test_an_agent_reaches_only_those_that_it_may_call[method] if {
	caller := {"verified": true, "subject": "ann", "chain": ["a", "b"], "may_call": ["c"]}
	some method in ["message/send", "agent/card"]
	call := {"caller": caller, "request": {"method": method}, "agent": {"visibility": "public", "card_public": true}}

	rbac.allow with input as object.union(call, {"agent": {"name": "c"}})
	not rbac.allow with input as object.union(call, {"agent": {"name": "d"}})
	contains(rbac.denial.detail, "may_call") with input as object.union(call, {"agent": {"name": "d"}})
}
