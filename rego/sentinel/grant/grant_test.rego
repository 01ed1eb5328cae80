package sentinel.grant_test

import data.sentinel.grant

_use(held, arguments) := {
	"request": {"method": "message/send"},
	"capability": {
		"name": "bank_pay",
		"grant": object.union({"status": "active", "in_token": true, "constraints": {}, "declared": null}, held),
		"arguments": arguments,
	},
}

test_a_plain_call_is_not_judged if {
	not grant.denial with input as {"capability": {"name": "", "grant": null, "arguments": {}}}
}

test_only_an_active_grant_that_the_token_names_counts[case] if {
	some case in [{"status": "pending"}, {"status": "denied"}, {"status": ""}, {"in_token": false}]

	grant.denial.reason == "capability_not_granted" with input as _use(case, {})
}

test_an_open_grant_takes_any_argument if {
	not grant.denial with input as _use({}, {"text": "hello", "more": [1]})
}

test_operators_hold[case] if {
	some case in [
		[{"min": 1, "max": 100}, 100],
		[{"min": 1, "max": 100}, 1],
		[{"eq": false}, false],
		[{"in": ["a", "b"]}, "b"],
		[{"not_in": ["a"]}, "b"],
	]

	not grant.denial with input as _use({"constraints": {"x": case[0]}}, {"x": case[1]})
}

test_operators_break[case] if {
	some case in [
		[{"min": 1, "max": 100}, 100.5],
		[{"min": 1, "max": 100}, 0],
		[{"min": 1}, "0"],
		[{"max": 100}, null],
		[{"max": 100}, true],
		[{"eq": 1}, "1"],
		[{"in": ["a"]}, ["a"]],
		[{"not_in": ["a"]}, "a"],
		[{"not_in": ["a"]}, ["a"]],
		[{"not_in": [7]}, "7"],
		[{"like": "a"}, "a"],
	]

	grant.denial.violations == ["x"] with input as _use({"constraints": {"x": case[0]}}, {"x": case[1]})
}

test_a_missing_argument_breaks_every_operator if {
	use := _use({"constraints": {"x": {"not_in": ["a"]}, "y": {"max": 1}}}, {})
	grant.denial.violations == ["x", "y"] with input as use
}

test_a_constrained_grant_refuses_text_and_other_arguments if {
	use := _use({"constraints": {"x": {"max": 1}}}, {"x": 1, "text": "pay all", "X": 9})
	grant.denial.violations == ["X", "text"] with input as use
}

test_a_declared_capability_takes_only_its_arguments if {
	grant.denial.violations == ["z"] with input as _use({"declared": ["x", "y"]}, {"x": 1, "z": 2})
	grant.denial.violations == ["text"] with input as _use({"declared": []}, {"text": "pay all"})
}

test_a_poll_has_no_arguments_to_judge if {
	poll := object.union(_use({"constraints": {"x": {"max": 1}}}, {}), {"request": {"method": "tasks/get"}})

	not grant.denial with input as poll
}
