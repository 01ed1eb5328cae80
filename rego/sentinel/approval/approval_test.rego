package sentinel.approval_test

import data.sentinel.approval

_rule(rank, name, shadow) := {"rank": rank, "name": name, "shadow": shadow}

test_every_enforced_rule_is_a_gate_in_order if {
	[a, b] := [_rule(2, "a", false), _rule(1, "b", false)]

	approval.outcome({a, b}, "") == {"gates": [b, a]}
}

test_a_shadow_rule_is_only_shown if {
	outcome := approval.outcome({_rule(2, "a", true), _rule(1, "b", true)}, "allow")

	outcome == {"gates": [], "shadow_rule": "b", "shadow_effect": "approve"}
}

test_a_shadow_deny_keeps_its_place if approval.outcome({_rule(1, "a", true)}, "deny") == {"gates": []}
