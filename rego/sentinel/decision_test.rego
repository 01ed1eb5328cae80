package sentinel_test

import data.sentinel

_push := "tasks/pushNotificationConfig/set"

_call(overrides) := object.union(
	{
		"caller": {"subject": "alice", "verified": true, "permissions": ["agents.invoke"]},
		"agent": {"visibility": "public", "card_public": true},
		"request": {"method": "message/send", "creates_push": false},
	},
	overrides,
)

test_an_allow_names_its_rule_and_the_permissions if {
	decision := sentinel.decision with input as _call({"test_rules": {"message/send": [3, "friends", "allow"]}})

	decision == {
		"allow": true,
		"rule": "friends",
		"reason": "",
		"detail": "",
		"missing_permission": "",
		"permissions": ["agents.invoke"],
		"all_tasks": false,
		"decided_by": "rule",
		"shadow_rule": "",
		"shadow_effect": "",
	}
}

test_a_rule_cannot_allow_anothers_task if {
	decision := sentinel.decision with input as _call({
		"ownership": {"tasks": ["other"]},
		"test_rules": {"message/send": [0, "everyone", "allow"]},
	})

	[decision.allow, decision.rule, decision.reason] == [false, "", "task_not_found"]
}

test_a_rule_cannot_allow_what_was_not_granted if {
	decision := sentinel.decision with input as _call({
		"capability": {"name": "bank_pay", "grant": {"status": "pending"}},
		"test_rules": {"message/send": [0, "everyone", "allow"]},
	})

	[decision.allow, decision.decided_by, decision.reason] == [false, "grant", "capability_not_granted"]
}

test_a_deny_names_its_rule if {
	decision := sentinel.decision with input as _call({"test_rules": {"message/send": [0, "strangers", "deny"]}})

	[decision.allow, decision.rule, decision.reason] == [false, "strangers", "policy_violation"]
	decision.detail == "denied by rule strangers"
}

test_the_default_deny_names_no_rule if {
	decision := sentinel.decision with input as _call({"test_rules": {"message/send": [0, "", "deny"]}})

	[decision.allow, decision.rule, decision.reason] == [false, "", "policy_violation"]
	decision.detail == "no rule allows this call"
}

test_a_rule_cannot_allow_what_rbac_refuses if {
	decision := sentinel.decision with input as _call({
		"caller": {"permissions": []},
		"test_rules": {"message/send": [0, "everyone", "allow"]},
	})

	[decision.allow, decision.rule, decision.reason] == [false, "", "forbidden"]
	decision.missing_permission == "agents.invoke"
}

test_a_send_with_a_push_config_passes_twice[name] if {
	some name, [as_send, as_push, expected] in {
		"both allow": ["allow", "allow", [true, "send"]],
		"push denies": ["allow", "deny", [false, "push"]],
		"send denies": ["deny", "allow", [false, "send"]],
		"both deny": ["deny", "deny", [false, "send"]],
	}

	decision := sentinel.decision with input as _call({
		"request": {"creates_push": true},
		"test_rules": {"message/send": [0, "send", as_send], _push: [1, "push", as_push]},
	})

	[decision.allow, decision.rule] == expected
}

test_a_plain_send_ignores_push_rules if {
	sentinel.decision.allow with input as _call({"test_rules": {_push: [0, "push", "deny"]}})
}

test_a_denied_card_asks_only_the_anonymous_to_authenticate if {
	fetch := {"request": {"method": "agent/card"}, "test_rules": {"agent/card": [0, "hide", "deny"]}}
	sentinel.decision.reason == "policy_violation" with input as _call(fetch)

	anonymous := object.union(fetch, {"caller": {"subject": "", "verified": false}})
	sentinel.decision.reason == "auth_required" with input as _call(anonymous)
}

test_an_incomplete_input_has_no_decision if {
	not sentinel.decision with input as _call({"request": {"creates_push": null}})
}

test_the_operators_rego_denies_whatever_the_rules_say[effect] if {
	some effect in ["allow", "deny"]

	call := _call({"test_rules": {"message/send": [0, "everyone", effect]}})
	decision := sentinel.decision with input as call with sentinel.custom.deny as {"no"}

	[decision.allow, decision.rule, decision.detail] == [false, "sentinel.custom", "no"]
}

test_a_shadow_rule_is_named_and_decides_nothing[name] if {
	some name, [method, creates_push] in {"plain": ["message/send", false], "as push": [_push, true]}

	decision := sentinel.decision with input as _call({
		"request": {"creates_push": creates_push},
		"test_trials": {method: [0, "shadow", "deny"]},
	})

	[decision.allow, decision.shadow_rule, decision.shadow_effect] == [true, "shadow", "deny"]
}

_gate := {"rank": 0, "name": "big", "shadow": false}

_screen := {
	"rank": 0,
	"name": "cards",
	"shadow": false,
	"find": {"payment_card"},
	"directions": {"answers"},
	"action": "mask",
	"unreadable_files": "allow",
}

test_gates_and_content_rules_add_to_an_allow if {
	decision := sentinel.decision with input as _call({
		"request": {"protocol": "rest", "creates_push": true},
		"test_gates": {"message/send": {_gate}},
		"test_screens": {_push: {_screen}},
	})

	[decision.allow, decision.gates, decision.content.rules] == [true, [_gate], ["cards"]]
}

test_they_add_nothing_to_a_denial if {
	decision := sentinel.decision with input as _call({
		"request": {"protocol": "rest"},
		"test_rules": {"message/send": [0, "nobody", "deny"]},
		"test_gates": {"message/send": {_gate}},
	})

	[decision.allow, object.get(decision, "gates", [])] == [false, []]
}

test_a_card_fetch_has_no_gate if {
	decision := sentinel.decision with input as _call({
		"request": {"protocol": "agent-card", "method": "agent/card"},
		"test_gates": {"agent/card": {_gate}},
	})

	[decision.allow, object.get(decision, "gates", [])] == [true, []]
}

test_a_block_overrides_an_allow_and_an_admin if {
	decision := sentinel.decision with input as _call({
		"caller": {"blocked": ["user"], "permissions": ["agents.admin"]},
		"test_rules": {"message/send": [0, "everyone", "allow"]},
	})

	[decision.allow, decision.decided_by, decision.reason] == [false, "block", "blocked"]
}

test_a_quota_counts_a_send if {
	decision := sentinel.decision with input as _under_quota("message/send")

	decision.quotas == ["sales"]
}

test_a_quota_counts_no_read if {
	decision := sentinel.decision with input as _under_quota("tasks/get")

	[decision.allow, object.get(decision, "quotas", [])] == [true, []]
}

_under_quota(method) := _call({"test_quotas": {method: {"sales"}}, "request": {"method": method, "protocol": "rest"}})
