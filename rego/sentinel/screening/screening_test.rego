package sentinel.screening_test

import data.sentinel.screening

_rule(name, action, overrides) := object.union(
	{
		"rank": 0,
		"name": name,
		"shadow": false,
		"find": {"email"},
		"directions": {"answers"},
		"action": action,
		"unreadable_files": "allow",
	},
	overrides,
)

test_the_strictest_enforced_rule_comes_first if {
	plan := screening.plan({
		_rule("a", "deny", {"shadow": true}),
		_rule("b", "flag", {}),
		_rule("c", "mask", {"rank": 2}),
		_rule("d", "mask", {"rank": 1}),
		_rule("e", "deny", {"rank": 9}),
	})

	[name | some [name, _, _] in plan.answers.email] == ["e", "d", "c", "b", "a"]
}

test_a_rule_looks_only_where_it_says if {
	screening.plan({_rule("a", "mask", {"directions": {"requests"}, "unreadable_files": "deny"})}) == {
		"rules": ["a"],
		"requests": {"email": [["a", "mask", false]], "unreadable_file": [["a", "deny", false]]},
		"answers": {},
	}
}

test_a_notification_has_the_rules_that_may_hold_or_once_did if {
	rules := {
		[_rule("holds", "mask", {}), {"0.0"}],
		[_rule("fails", "mask", {}), {"0.0", "1.1"}],
		[_rule("did", "mask", {}), {"2.0"}],
	}

	screening.notification_plan(rules, {"0.0"}, ["did", "gone"]).rules == ["did", "holds"]
}
