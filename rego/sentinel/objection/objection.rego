# METADATA
# description: What the operators' Rego, in package sentinel.custom, has against a call or an answer.
package sentinel.objection

import data.sentinel.custom

# METADATA
# description: There is a deny. Anything but an empty set counts, so that a mistake cannot allow.
raised if custom.deny != set()

# METADATA
# description: The reasons on one line. They may quote the caller, so the line is bounded.
text := _bounded(_line(custom.deny))

# METADATA
# description: The same for deny_answer, or null if it has nothing against the answer.
# scope: document
default answer_text := null

answer_text := _bounded(_line(custom.deny_answer)) if custom.deny_answer != set()

_bounded(line) := line if {
	count(line) <= _max_length
} else := concat("", [substring(line, 0, _max_length), "…"])

_max_length := 300

_line(reasons) := concat("; ", {_worded(reason) | some reason in reasons})

_worded(reason) := reason if is_string(reason)

_worded(reason) := json.marshal(reason) if not is_string(reason)
