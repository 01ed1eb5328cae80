package sentinel.ownership_test

import data.sentinel.ownership

_call(tasks, context, permissions) := {
	"caller": {"subject": "alice", "verified": true, "permissions": permissions},
	"request": {"method": "message/send"},
	"ownership": {"tasks": tasks, "context": context},
}

test_what_is_the_callers_or_new_passes if {
	not ownership.denial with input as _call([], "", [])
	not ownership.denial with input as _call(["own"], "own", [])
	not ownership.denial with input as _call([], "unknown", [])
}

test_a_missing_task_and_anothers_have_one_reason if {
	ownership.denial.reason == "task_not_found" with input as _call(["own", "other"], "other", [])
	ownership.denial.reason == "task_not_found" with input as _call(["unknown"], "other", [])
}

test_anothers_context_is_forbidden if {
	ownership.denial.reason == "forbidden" with input as _call(["own"], "other", [])
}

test_allowing_unknown_tasks_does_not_open_anothers if {
	not ownership.denial with input as _call(["unknown"], "", [])
		with data.sentinel.settings.unknown_tasks as "allow"

	ownership.denial.reason == "task_not_found" with input as _call(["other"], "", [])
		with data.sentinel.settings.unknown_tasks as "allow"
}

test_client_contexts_can_be_denied if {
	ownership.denial.reason == "forbidden" with input as _call([], "unknown", [])
		with data.sentinel.settings.client_contexts as "deny"
}

test_the_admin_of_tasks_sees_all if {
	not ownership.denial with input as _call(["other", "unknown"], "other", ["tasks.admin"])
	ownership.all_tasks with input as _call([], "", ["tasks.admin"])
	not ownership.all_tasks with input as _call([], "", ["agents.admin"])
}
