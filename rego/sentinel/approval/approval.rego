# METADATA
# description: What the approve rules that match an allowed call ask of it. Nothing here reads the input.
package sentinel.approval

# METADATA
# description: Every enforced rule is a gate. The first shadow rule is shown, unless a shadow rule would deny the call.
outcome(matches, shadow_effect) := object.union(
	{"gates": _ranked(matches, false)},
	_shadow(_ranked(matches, true), shadow_effect),
)

_ranked(matches, shadow) := [rule | some [_, rule] in sort(pairs)] if {
	pairs := [[rule.rank, rule] | some rule in matches; rule.shadow == shadow]
}

_shadow(shadows, shadow_effect) := {"shadow_rule": shadows[0].name, "shadow_effect": "approve"} if {
	count(shadows) > 0
	shadow_effect != "deny"
} else := {}
