# METADATA
# description: Whether the tasks and the context that a call names are the caller's to use.
package sentinel.ownership

import data.sentinel.rbac
import data.sentinel.settings

# METADATA
# description: Whether the caller sees everyone's tasks and contexts.
# scope: document
default all_tasks := false

all_tasks if "tasks.admin" in rbac.permissions

# METADATA
# description: |
#   Why the call is refused; undefined if it is not. A task comes first and has one reason,
#   so that nothing tells the caller whether it is missing or another's.
denial := {"reason": "task_not_found", "detail": "the task belongs to another caller"} if {
	not all_tasks
	"other" in input.ownership.tasks
} else := {"reason": "task_not_found", "detail": "the task has no known owner"} if {
	not all_tasks
	"unknown" in input.ownership.tasks
	not _unknown_tasks_allowed
} else := {"reason": "forbidden", "detail": "the context belongs to another caller"} if {
	not all_tasks
	input.ownership.context == "other"
} else := {"reason": "forbidden", "detail": "callers may not choose a context id"} if {
	input.ownership.context == "unknown"
	input.request.method in {"message/send", "message/stream"}
	not _client_contexts_allowed
}

_unknown_tasks_allowed if settings.unknown_tasks == "allow"

_client_contexts_allowed if settings.client_contexts == "allow"
