# METADATA
# description: Whether a calling agent was granted the capability that it runs, with these very arguments.
package sentinel.grant

# METADATA
# description: Why the call is refused; undefined if it is not, or if it runs no capability.
denial := _denial if input.capability.name != ""

_denial := {"reason": "capability_not_granted", "detail": "the capability is not granted"} if {
	not _granted
} else := {
	"reason": "constraint_violated",
	"detail": "the arguments break the grant's constraints",
	"violations": sort(_violations),
} if {
	input.request.method in {"message/send", "message/stream"}
	count(_violations) > 0
}

_granted if {
	input.capability.grant.status == "active"
	input.capability.grant.in_token == true
}

_violations contains field if {
	some field, operators in input.capability.grant.constraints
	some operator, bound in operators
	not _keeps(field, operator, bound)
}

# A2A does not hold an agent to a skill, so words or unknown arguments could ask it for anything.
_violations contains field if {
	some field, _ in input.capability.arguments
	not field in _expected
	_fixed
}

_fixed if is_array(input.capability.grant.declared)

_fixed if count(input.capability.grant.constraints) > 0

_expected contains field if {
	some field in input.capability.grant.declared
	field != "text"
}

_expected contains field if {
	some field, _ in input.capability.grant.constraints
	field != "text"
}

_keeps(field, operator, bound) if _holds(input.capability.arguments[field], operator, bound)

# Rego orders values of any two types, so each comparison first asks for the right one.
_holds(value, "min", bound) if {
	is_number(value)
	value >= bound
}

_holds(value, "max", bound) if {
	is_number(value)
	value <= bound
}

_holds(value, "eq", bound) if value == bound

_holds(value, "in", bound) if value in bound

# An agent may read "7" or [7] as 7, so a value must be of a type that the list has.
_holds(value, "not_in", bound) if {
	type_name(value) in {type_name(barred) | some barred in bound}
	not value in bound
}
