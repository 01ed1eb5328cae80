# METADATA
# description: What the operators' Rego, in package sentinel.custom, has against a call.
package sentinel.objection

import data.sentinel.custom

# METADATA
# description: There is a deny. Anything but an empty set counts, so that a mistake cannot allow.
raised if custom.deny != set()

# METADATA
# description: The reasons on one line. They may quote the caller, so the line is bounded.
text := _line if {
	count(_line) <= _max_length
} else := concat("", [substring(_line, 0, _max_length), "…"])

_max_length := 300

_line := concat("; ", {_worded(reason) | some reason in custom.deny})

_worded(reason) := reason if is_string(reason)

_worded(reason) := json.marshal(reason) if not is_string(reason)
